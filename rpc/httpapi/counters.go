package httpapi

import (
	"context"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/wire"
)

type numberBody struct {
	Value wire.Uint64 `json:"value"`
}

func (a *api) loadCounter(ctx context.Context, r *request, q *wire.Query) (numberBody, error) {
	name, err := r.queryName(q)
	if err != nil {
		return numberBody{}, err
	}
	value, err := a.client.Counter(string(name)).Load(ctx)
	return numberBody{wire.Uint64(value)}, err
}

type addBody struct {
	Name  wire.Text   `json:"name"`
	Delta *wire.Delta `json:"delta"`
}

type sumBody struct {
	Before wire.Uint64 `json:"before"`
	Value  wire.Uint64 `json:"value"`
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
	return sumBody{wire.Uint64(before), wire.Uint64(before + by)}, err
}

type swapBody struct {
	Name     wire.Text    `json:"name"`
	Expected *wire.Uint64 `json:"expected"`
	Value    *wire.Uint64 `json:"value"`
}

type swappedBody struct {
	Swapped bool        `json:"swapped"`
	Found   wire.Uint64 `json:"found"`
}

func (a *api) compareAndSwap(ctx context.Context, r *request, in swapBody) (swappedBody, error) {
	if err := r.mayChange("name", in.Name); err != nil {
		return swappedBody{}, err
	}
	if in.Expected == nil || in.Value == nil {
		return swappedBody{}, wire.Invalid(`both "expected" and "value" are needed`)
	}
	once := r.once(in.Name, in.Expected, in.Value)
	counter := a.client.Counter(string(in.Name))
	found, swapped, err := counter.CompareAndSwap(ctx, uint64(*in.Expected), uint64(*in.Value), once...)
	return swappedBody{swapped, wire.Uint64(found)}, err
}

type nameBody struct {
	Name wire.Text `json:"name"`
}

func (a *api) next(ctx context.Context, r *request, in nameBody) (numberBody, error) {
	if err := r.mayChange("name", in.Name); err != nil {
		return numberBody{}, err
	}
	n, err := a.client.Next(ctx, string(in.Name), append(r.once(in.Name), client.Durable())...)
	return numberBody{wire.Uint64(n)}, err
}
