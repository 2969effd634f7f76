//go:build linux

package main

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/spindle-vod/spindle/scheduler"
)

const (
	// driveBuffer is how long a drive reads on by itself, so that a prompt sequel
	// to a read needs no positioning and loses no time.
	driveBuffer = 4 * time.Millisecond
	// sequelWait lets the rest arrive of a read that FUSE has cut in pieces.
	sequelWait = time.Millisecond
)

// An arm serves one read at a time, in the order of a one-way elevator.
type arm struct {
	profile   scheduler.Profile
	sizeBytes int64

	mu      sync.Mutex
	waiting []*read
	moving  bool

	// Only the goroutine that moves the arm uses these.
	atBytes int64
	freeAt  time.Time
}

type read struct {
	offsetBytes, lengthBytes int64
	asked                    time.Time
	done                     chan struct{}
}

func (a *arm) read(offsetBytes, lengthBytes int64) {
	r := &read{offsetBytes, lengthBytes, time.Now(), make(chan struct{})}
	a.mu.Lock()
	a.waiting = append(a.waiting, r)
	if !a.moving {
		a.moving = true
		go a.move()
	}
	a.mu.Unlock()
	<-r.done
}

func (a *arm) move() {
	for r := a.next(); r != nil; r = a.next() {
		took, idle := a.profile.Transfer(r.lengthBytes), r.asked.Sub(a.freeAt)
		if r.offsetBytes != a.atBytes {
			rotation := time.Duration(1.6 * (rand.Float64() - 0.5) * float64(a.profile.Access))
			took += a.profile.Position(math.Abs(float64(r.offsetBytes-a.atBytes))/float64(a.sizeBytes)) + rotation
		} else if idle < driveBuffer {
			idle = 0
		}
		// The arm keeps its own time, so that late timers do not add up.
		a.atBytes, a.freeAt = r.offsetBytes+r.lengthBytes, a.freeAt.Add(max(idle, 0)+took)
		time.Sleep(time.Until(a.freeAt))
		close(r.done)
		if r.lengthBytes == requestBytes {
			time.Sleep(sequelWait)
		}
	}
}

// next takes the nearest read ahead of the arm, or else the first on the disk.
func (a *arm) next() *read {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.moving = len(a.waiting) > 0; !a.moving {
		return nil
	}
	ahead := func(r *read) int64 { return (r.offsetBytes - a.atBytes + a.sizeBytes) % a.sizeBytes }
	nearest := 0
	for i, r := range a.waiting {
		if ahead(r) < ahead(a.waiting[nearest]) {
			nearest = i
		}
	}
	r := a.waiting[nearest]
	a.waiting = slices.Delete(a.waiting, nearest, nearest+1)
	return r
}
