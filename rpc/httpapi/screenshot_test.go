//go:build browser

package httpapi_test

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
)

var pictures = flag.String("pictures", "", "a folder for TestPictures, whose dashboard.png is the manual's")

// TestPictures photographs a cluster under a made-up load, after a failover.
func TestPictures(t *testing.T) {
	if *pictures == "" {
		t.Skip("no -pictures folder was given")
	}
	cl := clustertest.Start(t, withHTTP)
	leader := cl.Leader(t)
	load(t, cl)
	p := browse(t, at(t, cl, (leader+1)%3).base)
	photograph := func(name string, width, height int64) {
		p.do(chromedp.EmulateViewport(width, height))
		png, err := chromedp.Run(p.ctx, chromedp.CaptureScreenshot())
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(filepath.Join(*pictures, name+".png"), png, 0o644))
	}
	time.Sleep(12 * time.Second) // the plots show time passing
	cl.Kill(leader)
	p.await("#state", "2 of 3")
	p.click(`[data-key="jobs.backup"].lock button`)
	photograph("degraded", 1280, 800)
	cl.Restart(t, leader)
	p.do(chromedp.MouseEvent("mouseMoved", 0, 0))
	time.Sleep(12 * time.Second)
	p.await("#state", "Healthy")
	photograph("dashboard", 1280, 800)
	photograph("narrow", 390, 1900)
	p.do(chromedp.Func(func(ctx context.Context, target *chromedp.Target) error {
		_, err := cdp.Call(ctx, target, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
			Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: "dark"}},
		})
		return err
	}))
	photograph("dark", 900, 900)
	p.click("button.break")
	photograph("break", 390, 800)
}

func load(t *testing.T, cl *clustertest.Cluster) {
	ctx, stop := context.WithCancel(t.Context())
	as := func(label string) *client.Client {
		return cl.Client(t, func(cfg *client.Config) { cfg.Label = label })
	}
	api, billing, cron := as("api"), as("billing"), as("cron")
	queue := func(c *client.Client, name string, opts ...client.Option) {
		_, err := c.Enqueue(ctx, name, opts...)
		require.NoError(t, err)
	}
	queue(billing, "billing.leader")
	queue(cron, "jobs.backup", client.Label("nightly backup"), client.TTL(time.Hour))
	queue(cron, "jobs.backup", client.Label("restore drill"))
	for range 3 {
		queue(api, "config.schema", client.Shared())
		queue(cron, "gpu.pool", client.Limit(8), client.Weight(2))
	}
	var workers sync.WaitGroup
	t.Cleanup(func() { stop(); workers.Wait() })
	for range 24 {
		workers.Go(func() {
			for ctx.Err() == nil {
				if hold, err := api.Lock(ctx, fmt.Sprint("stock.sku-", 1000+int(rand.ExpFloat64()*6)), client.Fast()); err == nil {
					time.Sleep(time.Millisecond)
					_ = hold.Unlock(ctx) // the failover may have taken it
				}
				time.Sleep(rand.N(8 * time.Millisecond))
			}
		})
	}
}
