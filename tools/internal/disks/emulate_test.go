package disks

import (
	"math"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spindle-vod/spindle/blockstore"
	"github.com/spindle-vod/spindle/scheduler"
)

// slowDevice takes a millisecond for each read, which must hide within the emulated time.
type slowDevice struct{ blockstore.Device }

func (slowDevice) Size() int64 { return 1 << 40 }

func (slowDevice) ReadAt(buffers [][]byte, _ int64) error {
	time.Sleep(time.Millisecond)
	buffers[0][0] = 1
	return nil
}

func TestEmulatedReadsTakeTheProfilesTime(t *testing.T) {
	profile := scheduler.Profile{BytesPerSecond: 10e6, Access: 4 * time.Millisecond, Stroke: 20 * time.Millisecond, QueueDepth: 1}
	for name, c := range map[string]struct {
		readers     int
		strideBytes int64
		want        time.Duration
	}{
		"in place":           {1, 0, 14 * time.Millisecond},
		"a quarter away":     {1, 1 << 38, 24 * time.Millisecond},
		"readers take turns": {4, 0, 4 * 14 * time.Millisecond},
	} {
		synctest.Test(t, func(t *testing.T) {
			const reads = 500
			device, start := Emulate(slowDevice{}, profile), time.Now()
			var readers sync.WaitGroup
			for range c.readers {
				readers.Go(func() {
					buffers := [][]byte{make([]byte, 50_000), make([]byte, 50_000)}
					for i := range int64(reads) {
						if err := device.ReadAt(buffers, i%2*c.strideBytes); err != nil || buffers[0][0] != 1 {
							t.Errorf("%s: the read did not reach the device: %v", name, err)
						}
					}
				})
			}
			readers.Wait()
			if got := time.Since(start) / reads; math.Abs(float64(got)/float64(c.want)-1) > 0.02 {
				t.Errorf("%s: a read took %v, want %v", name, got, c.want)
			}
		})
	}
}
