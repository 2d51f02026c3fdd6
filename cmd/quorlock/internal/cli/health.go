package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/cluster/address"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/output"
)

type readyView struct {
	Ready  bool   `json:"ready"`
	Reason string `json:"reason,omitempty"`
}

func healthCommand() *cobra.Command {
	var addr string
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "health",
		Short:   "Exit 0 if the local node has a leader and has caught up, else 1",
		Long:    "Ask a node's /readyz, for images that have no curl. It needs no credential.",
		Example: "  quorlock health --http 10.0.0.1:21618",
		Args:    takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			err := checkReady(cmd.Context(), addr)
			view := readyView{Ready: err == nil}
			if err != nil {
				view.Reason = err.Error()
				err = exit.With(exit.No, fmt.Errorf("not ready: %w", err))
			}
			if asJSON {
				return cmp.Or(output.JSON(cmd.OutOrStdout(), view), err)
			}
			if err == nil {
				fmt.Fprintln(cmd.OutOrStdout(), "ready")
			}
			return err
		},
	}
	cmd.Flags().StringVar(&addr, "http", "127.0.0.1:21618", "the node's HTTP address")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func checkReady(ctx context.Context, addr string) error {
	addr, err := address.Dial(addr, address.HTTPPort)
	if err != nil {
		return err
	}
	host, port, _ := net.SplitHostPort(addr)
	if host == "" || net.ParseIP(host).IsUnspecified() { // the server's own QUORLOCK_HTTP
		host = "127.0.0.1"
	}
	ctx, cancel := context.WithTimeout(ctx, healthTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+net.JoinHostPort(host, port)+"/readyz", nil)
	if err != nil {
		return err
	}
	resp, err := new(http.Transport).RoundTrip(req) // no proxy and no redirects
	if err != nil {
		return err
	}
	defer func() { _ = resp.Body.Close() }()
	if resp.StatusCode == http.StatusOK {
		return nil
	}
	body, _ := io.ReadAll(io.LimitReader(resp.Body, 512))
	var refusal struct{ Error struct{ Message string } }
	if json.Unmarshal(body, &refusal) == nil && refusal.Error.Message != "" {
		return errors.New(refusal.Error.Message)
	}
	return errors.New(strings.TrimSpace(resp.Status + " " + string(body)))
}
