//go:build linux

package soak

import (
	"context"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"
)

const (
	viewers, stuckClients = 150, 15
	sampleTime            = 2 * time.Second
)

func TestSoak(t *testing.T) {
	length, err := time.ParseDuration(os.Getenv("SPINDLE_SOAK"))
	if err != nil {
		t.Skip("SPINDLE_SOAK gives no length, such as 10m")
	}
	if length < 3*time.Minute {
		t.Fatal("SPINDLE_SOAK must be at least 3m, for the load to settle")
	}
	s := newServer(t)
	c := newCrowd(t, s)
	for i := range fixedTitles {
		if err := os.WriteFile(filepath.Join(s.folder, titleName(i)), c.titles[i], 0o600); err != nil {
			t.Fatal(err)
		}
		s.run("add", "--copies", "2", titleName(i))
		c.stored[i] = present
	}
	s.start()
	idle := s.metrics()

	ctx, stop := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	defer clients.Wait()
	defer stop()
	var launched uint64
	launch := func(count int, act func(context.Context, *rand.Rand) error) {
		for range count {
			launched++
			seed := launched
			clients.Go(func() { c.repeat(ctx, seed, act) })
		}
	}
	launch(viewers, c.watch)
	launch(stuckClients, c.getStuck)
	launch(1, c.change)

	sample(t, s, length/5)
	for c.changing.TryLock() { // until a change is under way
		c.changing.Unlock()
		time.Sleep(time.Millisecond)
	}
	time.Sleep(20 * time.Millisecond)
	c.lives.Add(1)
	s.kill()
	c.changing.Lock()
	t.Logf("ready %v after kill -9", s.start().Round(time.Millisecond))
	c.lives.Add(1)
	c.audit(ctx)
	c.changing.Unlock()
	samples := sample(t, s, length*4/5)

	stop()
	clients.Wait()
	c.audit(t.Context())
	wantFlat(t, samples)
	wantIdle(t, s, idle)
	passes := samples[len(samples)-1].get(t, "spindle_scrub_passes_total")
	t.Logf("%d viewings, %d seeks, %d resumes, %d refusals, %d uploads, %d removals, %.0f scrub passes, %.1f GB compared",
		c.viewings.Load(), c.seeks.Load(), c.resumes.Load(), c.refusals.Load(), c.uploads.Load(), c.removals.Load(),
		passes, float64(c.checkedBytes.Load())/1e9)
	if min(c.seeks.Load(), c.resumes.Load(), c.uploads.Load(), c.removals.Load(), int64(passes)) == 0 {
		t.Error("some of the mix never happened")
	}
	s.kill()
	s.run("check")
}

// sample watches the metrics for a while, and fails on any broken promise.
func sample(t *testing.T, s *server, length time.Duration) (samples []metrics) {
	for range length / sampleTime {
		time.Sleep(sampleTime)
		samples = append(samples, s.metrics())
	}
	for _, name := range []string{"spindle_late_blocks_total", "spindle_shed_streams_total", "spindle_read_errors_total"} {
		if count := samples[len(samples)-1].get(t, name); count > 0 {
			t.Errorf("%s is %.0f", name, count)
		}
	}
	return samples
}

// wantFlat compares the second quarter of the samples with the last.
func wantFlat(t *testing.T, samples []metrics) {
	quarter := len(samples) / 4
	for _, name := range []string{"process_resident_memory_bytes", "go_goroutines", "process_open_fds"} {
		median := func(samples []metrics) float64 {
			var values []float64
			for _, m := range samples {
				values = append(values, m.get(t, name))
			}
			slices.Sort(values)
			return values[len(values)/2]
		}
		early, late := median(samples[quarter:2*quarter]), median(samples[3*quarter:])
		if t.Logf("%s: %.0f early, %.0f late", name, early, late); late > 1.1*early {
			t.Errorf("%s has grown", name)
		}
	}
}

// wantIdle wants the goroutines and descriptors of a server that no one uses.
func wantIdle(t *testing.T, s *server, idle metrics) {
	const leeway = 3
	var now metrics
	for range 100 {
		http.DefaultClient.CloseIdleConnections()
		time.Sleep(100 * time.Millisecond)
		now = s.metrics()
		if now["go_goroutines"] <= idle["go_goroutines"]+leeway && now["process_open_fds"] <= idle["process_open_fds"]+leeway {
			return
		}
	}
	t.Errorf("idle again, it has %.0f goroutines and %.0f descriptors; it began with %.0f and %.0f",
		now["go_goroutines"], now["process_open_fds"], idle["go_goroutines"], idle["process_open_fds"])
}
