package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
)

// errNotChosen leaves out, in silence, a system that the flags do not ask for.
var errNotChosen = errors.New("not chosen")

// unavailable is why this machine cannot measure something, which is then skipped.
type unavailable string

func (u unavailable) Error() string { return string(u) }

func notInstalled(debianPackage string) error {
	return unavailable("not installed (Debian: " + debianPackage + ")")
}

// result is a set-up's rows, with their figures.
type result struct {
	setUp  string
	limits limits
	rows   []row
}

// compare measures the chosen rows, one set-up at a time, and prints a table for each.
func compare(ctx context.Context, o options) error {
	var results []result
	missed := 0
	for _, s := range setUps {
		r, err := s.measure(ctx, o)
		if len(r.rows) > 0 { // also those before an error
			missed += r.print(os.Stdout)
			results = append(results, r)
		}
		if errors.As(err, new(unavailable)) {
			fmt.Printf("Skipped %s: %v.\n\n", s.name, err)
		} else if err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
	}
	if len(results) == 0 {
		return nil
	}
	fmt.Printf("Aims missed: %d.\n\n", missed)
	if o.chart != "" {
		return writeChart(o.chart, results)
	}
	return nil
}

// fullName is what --rows is matched against.
func (s setUp) fullName(r row) string { return s.name + ": " + r.name }

func (s setUp) chosen(b *testbed) []row {
	return slices.DeleteFunc(s.rows(b), func(r row) bool { return !b.rows.MatchString(s.fullName(r)) })
}

func listRows(ctx context.Context, o options) {
	for _, s := range setUps {
		for _, r := range s.chosen(newTestbed(ctx, o, s.conditions)) {
			fmt.Println(s.fullName(r))
		}
	}
}

func (s setUp) measure(ctx context.Context, o options) (measured result, err error) {
	b := newTestbed(ctx, o, s.conditions)
	rows := s.chosen(b)
	if len(rows) == 0 {
		return result{}, nil
	}
	defer func() { err = errors.Join(err, b.close()) }()
	if err := b.open(ctx); err != nil {
		return result{}, err
	}
	measured = result{setUp: s.name, limits: b.limits}
	for _, r := range rows {
		if r.entries, err = startSystems(r); err == nil && len(r.entries) > 0 {
			fmt.Fprintf(os.Stderr, "%s ", s.fullName(r))
			if err = r.run(ctx, o.rounds, o.each, os.Stderr); err == nil {
				measured.rows = append(measured.rows, r)
			}
			fmt.Fprintln(os.Stderr)
		}
		if err != nil {
			return measured, fmt.Errorf("%s: %w", r.name, err)
		}
	}
	return measured, nil
}

// startSystems returns the entries that can run. There are none if the first cannot.
func startSystems(r row) (started []*entry, err error) {
	for i, e := range r.entries {
		e.system, err = e.start()
		switch {
		case err == nil:
			started = append(started, e)
			continue
		case errors.As(err, new(unavailable)):
			fmt.Printf("Skipped in %q: %v.\n\n", r.name, err)
		case !errors.Is(err, errNotChosen):
			return nil, err
		}
		if i == 0 {
			break
		}
	}
	return started, nil
}
