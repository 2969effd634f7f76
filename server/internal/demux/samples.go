package demux

import (
	"time"

	"github.com/spindle-vod/spindle/server/internal/media/mp4"
)

// A cursor walks the samples of a track, which are cheap to decode only in runs.
type cursor struct {
	track  movieTrack
	run    []mp4.Sample
	at     int // in run
	unread int // the first sample after run
}

func (c *cursor) done() bool         { return c.at == len(c.run) }
func (c *cursor) sample() mp4.Sample { return c.run[c.at] }
func (c *cursor) due() time.Duration { return c.track.timeOf(c.run[c.at].DTS) }

func (c *cursor) advance() {
	if c.at++; c.done() {
		c.fill()
	}
}

func (c *cursor) fill() {
	const runSamples = 128
	if c.run, c.at = c.run[:0], 0; c.unread >= c.track.end {
		return
	}
	for _, sample := range c.track.Samples.From(c.unread) {
		if c.unread++; sample.SizeBytes > 0 {
			c.run = append(c.run, sample)
		}
		if c.unread == c.track.end || len(c.run) == runSamples {
			return
		}
	}
}

// A movieDemuxer picks samples out of the bytes as they go by.
type movieDemuxer struct {
	backlog
	video       Track
	lengthBytes int
	cursors     [kinds]cursor
	partial     [kinds][]byte // of the sample at each cursor
	offsetBytes int64
	ended       bool
}

func (d *movieDemuxer) Feed(data []byte) {
	from, to := d.offsetBytes, d.offsetBytes+int64(len(data))
	d.offsetBytes = to
	for kind := range kinds {
		for c := &d.cursors[kind]; !c.done() && c.sample().OffsetBytes < to; c.advance() {
			sample := c.sample()
			if d.partial[kind] == nil {
				if sample.OffsetBytes < from || sample.SizeBytes > MaxBacklogBytes {
					continue
				}
				d.partial[kind] = make([]byte, 0, sample.SizeBytes)
			}
			d.partial[kind] = append(d.partial[kind], data[max(sample.OffsetBytes, from)-from:min(sample.EndBytes(), to)-from]...)
			if sample.EndBytes() > to {
				break
			}
			frame := Frame{Kind: kind, Due: c.due(), Time: c.track.timeOf(sample.PTS()), Units: [][]byte{d.partial[kind]}}
			if kind == Video {
				frame.Units = d.split(d.partial[kind], sample.Key)
			}
			d.push(frame)
			d.partial[kind] = nil
		}
	}
}

// split keeps the NAL units before the first whose length is wrong.
func (d *movieDemuxer) split(sample []byte, key bool) (units [][]byte) {
	syntax := syntaxOf(d.video.Codec)
	for len(sample) > d.lengthBytes && len(units) < maxUnits {
		var sizeBytes int64
		for _, b := range sample[:d.lengthBytes] {
			sizeBytes = sizeBytes<<8 | int64(b)
		}
		if sample = sample[d.lengthBytes:]; sizeBytes > int64(len(sample)) {
			break
		}
		if unit := sample[:sizeBytes]; syntax.valid(unit) {
			units = append(units, unit)
		}
		sample = sample[sizeBytes:]
	}
	if key {
		return syntax.withHeaders(units, d.video.Headers)
	}
	return units
}

func (d *movieDemuxer) End() { d.ended = true }

// Next holds a frame back only while the tables show an earlier one still to come.
func (d *movieDemuxer) Next() (Frame, bool) {
	kind, ok := d.earliest()
	if !ok {
		return Frame{}, false
	}
	other := &d.cursors[kind.other()]
	if d.ended || len(d.frames[kind.other()]) > 0 || other.done() || other.due() >= d.frames[kind][0].Due || d.sizeBytes > MaxBacklogBytes {
		return d.pop(kind), true
	}
	return Frame{}, false
}
