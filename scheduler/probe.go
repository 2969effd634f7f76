package scheduler

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"sort"
	"sync"
	"time"

	"github.com/ncw/directio"

	"github.com/spindle-vod/spindle/blockstore"
)

const alignBytes = 4096

// rawDisk is what a probe needs of a store.
type rawDisk interface {
	DataExtents() []blockstore.Extent
	ReadRaw(buffers [][]byte, offset int64) error
}

// A probe times patterns of reads on the written parts of a disk.
type probe struct {
	ctx      context.Context
	disk     rawDisk
	extents  []blockstore.Extent
	dataEnds []int64 // the running total of the extents' lengths
	limit    time.Duration
	progress func(float64)
	done     float64
	random   *rand.Rand
	buffer   []byte
	err      error
}

// A pattern is a way of reading that a round might have.
type pattern struct {
	readBytes   int64
	depth       int
	sweepReads  int // sorted together; 1 is random order
	zone, zones int // reads stay within one of zones equal parts of the data
}

// A sample is the mean read of a pattern.
type sample struct {
	reads, seconds, bytes float64
	rootDistance          float64 // √ of the seek, as a share of the data's span
}

type span struct{ offsetBytes, lengthBytes int64 }

func newProbe(ctx context.Context, disk rawDisk, limit time.Duration, progress func(float64)) (*probe, error) {
	p := &probe{ctx: ctx, disk: disk, limit: limit, progress: progress, random: rand.New(rand.NewPCG(1, 2))}
	var total int64
	for _, extent := range disk.DataExtents() {
		extent.LengthBytes -= extent.LengthBytes % alignBytes
		if extent.LengthBytes > 0 {
			total += extent.LengthBytes
			p.extents, p.dataEnds = append(p.extents, extent), append(p.dataEnds, total)
		}
	}
	if total == 0 {
		return nil, ErrTooLittleData
	}
	// Nobody looks at the bytes, so reads in flight can share one buffer.
	p.buffer = directio.AlignedBlock(largeReadBytes)
	return p, nil
}

// run reads in a pattern for a share of the time limit.
func (p *probe) run(pattern pattern, share float64) sample {
	var (
		mu      sync.Mutex
		workers sync.WaitGroup
		sweep   []span
		arm     int64
		sum     sample
		reads   float64
	)
	start := time.Now()
	end := start.Add(time.Duration(share * float64(p.limit)))
	last := p.extents[len(p.extents)-1]
	spanBytes := float64(last.OffsetBytes + last.LengthBytes - p.extents[0].OffsetBytes)
	next := func(err error) (span, bool) {
		mu.Lock()
		defer mu.Unlock()
		if p.err == nil {
			p.err = err
		}
		if p.err == nil {
			p.err = p.ctx.Err()
		}
		if p.err != nil || reads >= 2 && time.Now().After(end) {
			return span{}, false
		}
		if len(sweep) == 0 {
			if sweep = p.plan(pattern); reads == 0 {
				sweep = sweep[p.random.IntN(len(sweep)):] // a short run would see only the zone's start
			}
		}
		read := sweep[0]
		sum.rootDistance += math.Sqrt(min(1, math.Abs(float64(read.offsetBytes-arm))/spanBytes))
		sum.bytes += float64(read.lengthBytes)
		sweep, arm, reads = sweep[1:], read.offsetBytes+read.lengthBytes, reads+1
		return read, true
	}
	for range pattern.depth {
		workers.Go(func() {
			buffers := make([][]byte, 1)
			for read, ok := next(nil); ok; read, ok = next(p.disk.ReadRaw(buffers, read.offsetBytes)) {
				buffers[0] = p.buffer[:read.lengthBytes]
			}
		})
	}
	workers.Wait()
	if p.done += share; p.progress != nil {
		p.progress(min(p.done, 1))
	}
	return sample{reads, time.Since(start).Seconds() / reads, sum.bytes / reads, sum.rootDistance / reads}
}

// plan draws one sweep of reads that lie within written extents.
func (p *probe) plan(pattern pattern) []span {
	zoneBytes := p.dataEnds[len(p.dataEnds)-1] / int64(max(pattern.zones, 1))
	sweep := make([]span, pattern.sweepReads)
	for i := range sweep {
		at := int64(pattern.zone)*zoneBytes + p.random.Int64N(zoneBytes)
		n := sort.Search(len(p.dataEnds), func(n int) bool { return p.dataEnds[n] > at })
		extent := p.extents[n]
		length := min(pattern.readBytes, extent.LengthBytes)
		within := min(at-(p.dataEnds[n]-extent.LengthBytes), extent.LengthBytes-length)
		sweep[i] = span{extent.OffsetBytes + within - within%alignBytes, length}
	}
	slices.SortFunc(sweep, func(a, b span) int { return int((a.offsetBytes - b.offsetBytes) / alignBytes) })
	return sweep
}
