package hls

import "time"

// A stamp is a reading of, or a step on, MPEG's 33-bit, 90 kHz clock.
type stamp int64

const (
	stampsPerSecond stamp = 90_000
	// firstStamp is play time zero. It leaves room for what is decoded earlier.
	firstStamp = 10 * stampsPerSecond
	// maxStep is the most that a stream's stamps may step back, or run past the next
	// key frame, without that being a jump.
	maxStep = stampsPerSecond
	// maxLag is how far a stream may be interleaved from the pictures.
	maxLag = 10 * stampsPerSecond
)

func stampAt(t time.Duration) stamp { return firstStamp + stamp(ticksOf(t, int64(stampsPerSecond))) }

// since returns the signed distance from earlier, the short way round the wrap.
func (s stamp) since(earlier stamp) stamp {
	const unusedBits = 64 - 33
	return (s - earlier) << unusedBits >> unusedBits
}

// shiftAt returns what moves the stamps of a key frame's packet to its play time.
func shiftAt(p *packet, t time.Duration) (shift stamp, ok bool) {
	pts, _ := p.stamps()
	if pts == nil {
		return 0, false
	}
	return stampAt(t) - readStamp(pts), true
}

// A clock moves a segment's stamps onto the title's continuous time. Every key
// frame says exactly where that is. From a jump to the next key frame, each series
// of stamps carries on from its last.
type clock struct {
	shift    stamp
	from, to stamp // the key frames on either side
	series   map[seriesID]series
}

// A seriesID names the decode times or the clock references of one stream.
type seriesID struct {
	pid pid
	pcr bool
}

type series struct {
	last, step stamp
	extraShift stamp // since a jump
}

func newClock(shift stamp, firstKey time.Duration) *clock {
	return &clock{shift: shift, from: firstStamp, to: stampAt(firstKey), series: map[seriesID]series{}}
}

// anchor takes the first packet of a key frame.
func (c *clock) anchor(p *packet, t, next time.Duration) {
	c.from, c.to = stampAt(t), stampAt(next)
	if shift, ok := shiftAt(p, t); ok && shift.since(c.shift) != 0 {
		c.shift = shift
		clear(c.series)
	}
}

func (c *clock) restamp(p *packet) {
	if pcr := p.pcr(); pcr != nil {
		s := readPCR(pcr)
		writePCR(pcr, s+c.shiftFor(seriesID{p.pid(), true}, s))
	}
	pts, dts := p.stamps()
	if pts == nil {
		return
	}
	shown := readStamp(pts)
	decoded := shown
	if dts != nil {
		decoded = readStamp(dts)
	}
	shift := c.shiftFor(seriesID{p.pid(), false}, decoded)
	if writeStamp(pts, shown+shift); dts != nil {
		writeStamp(dts, decoded+shift)
	}
}

func (c *clock) shiftFor(id seriesID, original stamp) stamp {
	s, known := c.series[id]
	moved := original + c.shift + s.extraShift
	wanted, step := moved, moved.since(s.last)
	switch {
	case !known:
		if moved.since(c.from) < -maxLag || moved.since(c.to) > maxLag {
			wanted = c.from
		}
	case step < -maxStep || step > maxStep && moved.since(c.to) > maxStep:
		wanted = s.last + s.step
	case step > 0:
		s.step = step
	}
	s.last, s.extraShift = wanted, s.extraShift+wanted-moved
	c.series[id] = s
	return c.shift + s.extraShift
}
