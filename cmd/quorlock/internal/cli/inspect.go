package cli

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/output"
	"github.com/quorlock/quorlock/rpc/client"
)

type lockView struct {
	Name        string      `json:"name"`
	NameBytes   []byte      `json:"name_base64,omitempty"`
	Locked      bool        `json:"locked"`
	Limit       int         `json:"limit,omitempty"`
	HolderCount int         `json:"holder_count"`
	WaiterCount int         `json:"waiter_count"`
	Holders     []claimView `json:"holders"`
	Waiters     []claimView `json:"waiters"`
}

type claimView struct {
	Token       output.Decimal `json:"token,omitempty"`
	Mode        string         `json:"mode"`
	Weight      int            `json:"weight,omitempty"`
	Detached    bool           `json:"detached"`
	Cached      bool           `json:"cached,omitempty"`
	Label       string         `json:"label"`
	LabelBytes  []byte         `json:"label_base64,omitempty"`
	Since       time.Time      `json:"since"`
	AgeMS       int64          `json:"age_ms"`
	RemainingMS int64          `json:"remaining_ms"`
	Session     output.Decimal `json:"session,omitempty"`
	Host        string         `json:"host"`
	PID         int            `json:"pid"`
	Client      string         `json:"client"`
}

func viewLock(l client.LockInfo) lockView {
	claims := func(infos []client.ClaimInfo) []claimView {
		views := make([]claimView, len(infos))
		for i, c := range infos {
			views[i] = claimView{
				Token: output.Decimal(c.Token), Mode: "exclusive", Detached: c.Detached, Cached: c.Cached,
				Label: c.Label, LabelBytes: output.BytesIfBinary(c.Label),
				Since: time.Now().Add(-c.Age).UTC().Round(time.Millisecond),
				AgeMS: c.Age.Milliseconds(), RemainingMS: c.Remaining.Milliseconds(),
				Session: output.Decimal(c.Session), Host: c.Host, PID: c.PID, Client: c.ClientLabel,
			}
			if l.Limit > 0 {
				views[i].Mode, views[i].Weight = "semaphore", c.Weight
			} else if c.Shared {
				views[i].Mode = "shared"
			}
		}
		return views
	}
	return lockView{
		l.Name, output.BytesIfBinary(l.Name), l.HolderCount > 0, l.Limit, l.HolderCount, l.WaiterCount,
		claims(l.Holders), claims(l.Waiters),
	}
}

// cells returns a claim's mode, token, host, pid, age, lease and label.
func (v claimView) cells(limit int) []string {
	mode, token, pid, left := v.Mode, "", "", ""
	if limit > 0 {
		mode = fmt.Sprintf("%d of %d", v.Weight, limit)
	}
	if v.Detached {
		mode += ", saved"
	}
	if v.Cached {
		mode += ", cached"
	}
	if v.Token != 0 {
		token = v.Token.String()
	}
	if v.Token != 0 && v.RemainingMS > 0 { // a hold under another has no lease of its own
		left = output.Duration(time.Duration(v.RemainingMS) * time.Millisecond)
	}
	if v.PID != 0 {
		pid = strconv.Itoa(v.PID)
	}
	return []string{
		mode, token, v.Host, pid, output.Duration(time.Duration(v.AgeMS) * time.Millisecond), left,
		cmp.Or(v.Label, v.Client),
	}
}

type lsFlags struct {
	stale staleFlag
	after string
	most  uint
}

func lsCommand() *cobra.Command {
	var f lsFlags
	cmd := clientCommand(&cobra.Command{
		Use:         "ls [PREFIX]",
		Short:       "List held locks and their holders",
		Example:     "  quorlock ls\n  quorlock ls jobs. --json | jq -r '.[].name'",
		Annotations: takesHeldName,
	}, 0, 1, func(c *call) error {
		if c.json {
			return f.printJSON(c)
		}
		t := output.NewTable(c.out, "NAME", "WAITERS", "MODE", "TOKEN", "HOST", "PID", "AGE", "LEASE", "LABEL")
		return f.eachPage(c, func(page []client.LockInfo) error {
			for _, info := range page {
				listLock(t, viewLock(info))
			}
			return t.Flush()
		})
	})
	cmd.Flags().StringVar(&f.after, "after", "", "begin after this `name`")
	cmd.Flags().UintVar(&f.most, "max", 0, "list no more than this many locks (default: all)")
	return f.stale.register(cmd)
}

// eachPage lets pages be printed as they come, because there may be a million locks.
func (f *lsFlags) eachPage(c *call, show func([]client.LockInfo) error) error {
	const pageSize = 1000
	for after, left := f.after, cmp.Or(f.most, math.MaxUint); ; {
		page, more, err := c.client.List(c.ctx, c.optional(0), after, int(min(left, pageSize)), f.stale.option())
		if err != nil {
			return err
		}
		left -= uint(len(page))
		if err := show(page); err != nil || !more || left == 0 || len(page) == 0 {
			return err
		}
		after = page[len(page)-1].Name
	}
}

// printJSON prints one array, with a line for each lock.
func (f *lsFlags) printJSON(c *call) error {
	opening, separator := "[", "\n"
	err := f.eachPage(c, func(page []client.LockInfo) error {
		text := bytes.NewBufferString(opening)
		for _, info := range page {
			text.WriteString(separator)
			if err := output.JSON(text, viewLock(info)); err != nil {
				return err
			}
			text.Truncate(text.Len() - 1)
			separator = ",\n"
		}
		opening = ""
		_, err := text.WriteTo(c.out)
		return err
	})
	if err == nil {
		_, err = fmt.Fprintln(c.out, "]")
	}
	return err
}

func listLock(t output.Table, lock lockView) {
	waiters := strconv.Itoa(lock.WaiterCount)
	for _, holder := range lock.Holders {
		t.Row(append([]string{lock.Name, waiters}, holder.cells(lock.Limit)...)...)
	}
	if unlisted := lock.HolderCount - len(lock.Holders); unlisted > 0 || lock.HolderCount == 0 {
		t.Row(lock.Name, waiters, fmt.Sprintf("%d more", unlisted), "", "", "", "", "", "")
	}
}

func showCommand() *cobra.Command {
	var stale staleFlag
	return stale.register(clientCommand(&cobra.Command{
		Use:         "show NAME",
		Short:       "Show who holds a lock and who waits; exit 1 if it is free",
		Example:     "  quorlock show jobs.backup\n  if quorlock show jobs.backup >/dev/null; then echo locked; fi",
		Annotations: takesHeldName,
	}, 1, 1, func(c *call) error {
		info, err := c.client.Inspect(c.ctx, c.args[0], stale.option())
		if err != nil {
			return err
		}
		info.Name = c.args[0]
		lock := viewLock(info)
		if c.json || lock.HolderCount+lock.WaiterCount == 0 {
			err = answer(c, lock, output.Safe(lock.Name)+" is free")
		} else {
			err = showLock(c, lock)
		}
		if err == nil && !lock.Locked {
			return exit.ErrNo
		}
		return err
	}))
}

func showLock(c *call, lock lockView) error {
	t := output.NewTable(c.out, "STATE", "SINCE", "SESSION", "MODE", "TOKEN", "HOST", "PID", "AGE", "LEASE", "LABEL")
	rows := func(state string, claims []claimView, count int) {
		for _, claim := range claims {
			session := ""
			if claim.Session != 0 {
				session = claim.Session.String()
			}
			t.Row(append([]string{state, claim.Since.Local().Format(time.DateTime), session},
				claim.cells(lock.Limit)...)...)
		}
		if count > len(claims) {
			t.Row(state, fmt.Sprintf("%d more", count-len(claims)), "", "", "", "", "", "", "", "")
		}
	}
	rows("holds", lock.Holders, lock.HolderCount)
	rows("waits", lock.Waiters, lock.WaiterCount)
	return t.Flush()
}
