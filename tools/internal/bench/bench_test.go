package bench

import (
	"bytes"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/spindle-vod/spindle/blockstore"
	"github.com/spindle-vod/spindle/scheduler"
	"github.com/spindle-vod/spindle/server"
	"github.com/spindle-vod/spindle/tools/internal/loadgen"
	"github.com/spindle-vod/spindle/tools/internal/workload"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestSearchFindsTheLimit(t *testing.T) {
	for _, c := range []struct {
		first, limit float64
		maxTrials    int
		least        float64
	}{{1, 37, 20, 37 / closeEnough}, {500, 37, 20, 37 / closeEnough}, {1, 37, 3, 4}, {8, 0, 3, 0}} {
		trials, err := Search(c.first, c.maxTrials, func(rate float64) (Trial, error) {
			return Trial{Carried: rate <= c.limit, Result: loadgen.Result{Requests: 1}}, nil
		})
		must(t, err)
		best := Best(trials)
		if len(trials) > min(c.maxTrials, 12) || best.Carried != (c.limit > 0) || best.ArrivalsPerSecond < c.least {
			t.Errorf("%+v: %d trials found %v, carried %v", c, len(trials), best.ArrivalsPerSecond, best.Carried)
		}
	}
}

func TestWhatCountsAsCarried(t *testing.T) {
	if !isCarried(loadgen.Result{Requests: 100, Refused: 1}) {
		t.Error("1% refused is not carried")
	}
	for _, r := range []loadgen.Result{
		{}, {Requests: 100, Refused: 2}, {Requests: 50, Seeks: 50, SeeksRefused: 2},
		{Requests: 100, Stalls: 1}, {Requests: 100, Failed: 1}, {Requests: 100, Skipped: 1},
	} {
		if isCarried(r) {
			t.Errorf("%+v is carried", r)
		}
	}
}

func openAndFill(t *testing.T, path string, emulate *scheduler.Profile) *Store {
	t.Helper()
	store, err := OpenStore([]string{path}, emulate)
	must(t, err)
	must(t, store.Generate(t.Context(), workload.Library(3, 20*time.Second, []int64{4e6}), func(float64) {}))
	return store
}

func TestAnOverloadedServersRefusalsAreSeen(t *testing.T) {
	folder := t.TempDir()
	store := openAndFill(t, folder, &scheduler.Profile{BytesPerSecond: 30e6, Access: 5 * time.Millisecond, QueueDepth: 1})
	must(t, store.Calibrate(t.Context(), server.CalibrateOptions{Limit: time.Second}))
	titles := store.Titles()
	visits := workload.Spec{ArrivalsPerSecond: 200}.Visits(loadgen.Describe(titles))
	options := server.Options{Policy: server.PolicyNone, NetBitsPerSecond: 20e6, Logger: slog.New(slog.DiscardHandler)}
	trial, err := store.Try(t.Context(), options, loadgen.Options{Titles: titles, Visits: visits, Measure: 2 * time.Second})
	must(t, err)
	if trial.Carried || trial.RefusedFor["network"] == 0 || trial.Refused == trial.Requests || trial.Failed > 0 {
		t.Errorf("got %+v", trial)
	}
	must(t, store.Close())
	if left, _ := os.ReadDir(folder); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}

func TestAnEmptyStoreIsLeftEmpty(t *testing.T) {
	path := filepath.Join(t.TempDir(), "store")
	must(t, blockstore.Format(path, blockstore.FormatOptions{Growable: true}))
	must(t, openAndFill(t, path, nil).Close())
	store, err := OpenStore([]string{path}, nil)
	must(t, err)
	defer store.Close()
	if titles := store.Titles(); store.IsScratch() || len(titles) > 0 {
		t.Errorf("the store is gone, or holds %v", titles)
	}
}

func TestAStoreWithTitlesIsReadOnly(t *testing.T) {
	path := filepath.Join(t.TempDir(), "store")
	must(t, openAndFill(t, path, nil).library.Close())
	before, err := os.ReadFile(path)
	must(t, err)
	store, err := OpenStore([]string{path}, nil)
	must(t, err)
	if store.library.Remove(store.Titles()[0].Name) == nil {
		t.Error("the store is open for writing")
	}
	must(t, store.Calibrate(t.Context(), server.CalibrateOptions{}))
	must(t, store.Close())
	if after, _ := os.ReadFile(path); !bytes.Equal(before, after) {
		t.Error("the store has changed")
	}
}
