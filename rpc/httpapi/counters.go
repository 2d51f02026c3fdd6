package httpapi

import (
	"context"

	"github.com/quorlock/quorlock/rpc/client"
)

type numberBody struct {
	Value word `json:"value"`
}

func (a *api) loadCounter(ctx context.Context, r *request, q *query) (numberBody, error) {
	name, err := q.name(r)
	if err != nil {
		return numberBody{}, err
	}
	value, err := a.client.Counter(string(name)).Load(ctx)
	return numberBody{word(value)}, err
}

type addBody struct {
	Name  text   `json:"name"`
	Delta *delta `json:"delta"`
}

type sumBody struct {
	Before word `json:"before"`
	Value  word `json:"value"`
}

func (a *api) add(ctx context.Context, r *request, in addBody) (sumBody, error) {
	if err := r.mayChange("name", in.Name); err != nil {
		return sumBody{}, err
	}
	by := uint64(1)
	if in.Delta != nil {
		by = uint64(*in.Delta)
	}
	before, err := a.client.Counter(string(in.Name)).Add(ctx, by, r.once(in.Name, by)...)
	return sumBody{word(before), word(before + by)}, err
}

type swapBody struct {
	Name     text  `json:"name"`
	Expected *word `json:"expected"`
	Value    *word `json:"value"`
}

type swappedBody struct {
	Swapped bool `json:"swapped"`
	Found   word `json:"found"`
}

func (a *api) compareAndSwap(ctx context.Context, r *request, in swapBody) (swappedBody, error) {
	if err := r.mayChange("name", in.Name); err != nil {
		return swappedBody{}, err
	}
	if in.Expected == nil || in.Value == nil {
		return swappedBody{}, invalid(`both "expected" and "value" are needed`)
	}
	once := r.once(in.Name, in.Expected, in.Value)
	found, swapped, err := a.client.Counter(string(in.Name)).CompareAndSwap(ctx, uint64(*in.Expected), uint64(*in.Value), once...)
	return swappedBody{swapped, word(found)}, err
}

type nameBody struct {
	Name text `json:"name"`
}

func (a *api) next(ctx context.Context, r *request, in nameBody) (numberBody, error) {
	if err := r.mayChange("name", in.Name); err != nil {
		return numberBody{}, err
	}
	n, err := a.client.Next(ctx, string(in.Name), append(r.once(in.Name), client.Durable())...)
	return numberBody{word(n)}, err
}
