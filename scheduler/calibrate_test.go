package scheduler

import (
	"errors"
	"math"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spindle-vod/spindle/blockstore"
)

// modelDisk takes as long as a profile says, with channels reads at a time.
type modelDisk struct {
	profile  Profile
	extents  []blockstore.Extent
	channels chan struct{}
	err      error
	busy     func() bool // while it is, reads take three times as long

	mu  sync.Mutex
	arm int64
}

const modelBytes = 8 << 30

func (d *modelDisk) DataExtents() []blockstore.Extent { return d.extents }

func (d *modelDisk) ReadRaw(buffers [][]byte, offset int64) error {
	d.channels <- struct{}{}
	defer func() { <-d.channels }()
	length := int64(len(buffers[0]))
	d.mu.Lock()
	distance := math.Abs(float64(offset-d.arm)) / modelBytes
	d.arm = offset + length
	d.mu.Unlock()
	took := (d.profile.Position(distance) + d.profile.Transfer(length)) * time.Duration(cap(d.channels))
	if d.busy != nil && d.busy() {
		took *= 3
	}
	time.Sleep(took)
	return d.err
}

func measureModel(t *testing.T, disk *modelDisk, limit time.Duration) (profile Profile, err error) {
	synctest.Test(t, func(t *testing.T) {
		disk.channels = make(chan struct{}, disk.profile.QueueDepth)
		var p *probe
		if p, err = newProbe(t.Context(), disk, limit, nil); err == nil {
			profile, err = p.measure()
		}
	})
	return profile, err
}

func TestCalibrationFindsTheProfile(t *testing.T) {
	ssd := Profile{BytesPerSecond: 500e6, Access: 100 * time.Microsecond, QueueDepth: 8}
	for i, want := range []Profile{hardDisk, ssd, hardDisk} {
		disk := &modelDisk{profile: want, extents: []blockstore.Extent{{LengthBytes: modelBytes}}}
		if i == 2 { // something else uses the disk for much of the time; the test's clock starts at midnight
			disk.busy = func() bool { return time.Now().Second()%10 >= 3 && time.Now().Second()%10 < 7 }
		}
		got, err := measureModel(t, disk, 20*time.Second)
		near := func(got, want float64) bool { return math.Abs(got-want) <= 0.1*want }
		if err != nil || got.QueueDepth != want.QueueDepth || !near(got.BytesPerSecond, want.BytesPerSecond) ||
			!near(float64(got.Access), float64(want.Access)) || !near(float64(got.Stroke), float64(want.Stroke)) {
			t.Errorf("measured %v, %v; want %v", got, err, want)
		}
	}
}

func TestCalibrationOfOneTinyTitleIsCautious(t *testing.T) {
	disk := &modelDisk{profile: hardDisk, extents: []blockstore.Extent{{OffsetBytes: 4096, LengthBytes: 40960}}}
	got, err := measureModel(t, disk, 2*time.Second)
	if err != nil || got.Validate() != nil || got.BytesPerSecond > hardDisk.BytesPerSecond {
		t.Errorf("measured %v, %v", got, err)
	}
}

func TestCalibrationReportsWhatStopsIt(t *testing.T) {
	if _, err := measureModel(t, &modelDisk{profile: hardDisk}, time.Second); !errors.Is(err, ErrTooLittleData) {
		t.Errorf("an empty store: %v", err)
	}
	broken := errors.New("broken")
	disk := &modelDisk{profile: hardDisk, extents: []blockstore.Extent{{LengthBytes: modelBytes}}, err: broken}
	if _, err := measureModel(t, disk, time.Second); !errors.Is(err, broken) {
		t.Errorf("a broken disk: %v", err)
	}
}

func TestOneArmGetsNoQueueAndAnArrayDoes(t *testing.T) {
	for want, milliseconds := range [][]float64{{17, 16, 15, 14, 13, 12}, {16, 8.5, 8, 8, 8, 8}, {16, 8, 4, 4, 4, 4}} {
		var samples []sample
		for _, ms := range milliseconds {
			samples = append(samples, sample{reads: 200, seconds: ms / 1000})
		}
		if got := worthwhile(samples); got != want {
			t.Errorf("%v ms: depth %d, want %d", milliseconds, 1<<got, 1<<want)
		}
	}
}
