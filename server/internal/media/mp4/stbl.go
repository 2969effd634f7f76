package mp4

import (
	"fmt"
	"math"
)

// runSamples is how many moments of uncompressed sound make one Sample.
const runSamples = 2048

// A sampleAllowance is how many more samples a file may have.
type sampleAllowance int64

func (a *sampleAllowance) spend(samples int64) error {
	if *a -= sampleAllowance(samples); *a < 0 {
		return errTooManySamples
	}
	return nil
}

// isMoment reports whether a sample of this duration is too short to be a
// compressed frame of sound.
func (t *Track) isMoment(duration uint32) bool {
	return t.Kind == Audio && uint64(duration)*1000 < uint64(t.TimeScale)
}

// readSamples walks the tables of stbl side by side. Where they disagree on the
// number of samples, the track has those with both a size and a chunk.
func (t *Track) readSamples(stbl []byte, packet soundPacket, allowance *sampleAllowance) error {
	sizes, err := readSizes(stbl)
	if err != nil {
		return err
	}
	durations := runs{table: rows(find(stbl, "stts"), 8)}
	if sizes.count > 0 && !durations.table.more() {
		return fmt.Errorf("%w: box stts is missing or empty", ErrDamaged)
	}
	ctsOffsets := runs{table: rows(find(stbl, "ctts"), 8)}
	keys := rows(find(stbl, "stss"), 4)
	allKeys, nextKey := !keys.more() || t.Kind == Audio, int64(0)

	step := int64(1)
	if probe := durations; sizes.constant > 0 && t.isMoment(probe.next()) {
		if packet.sizeBytes == 0 || packet.samples == 1 && sizes.constant > 1 {
			packet = soundPacket{1, sizes.constant}
		}
		t.sizeInStsz = sizes.constant
		step = max(runSamples/int64(packet.samples), 1) * int64(packet.samples)
	}
	if sizes.count/step > int64(*allowance) {
		return errTooManySamples
	}

	var sample Sample
	chunks, number := newChunks(stbl), int64(0)
	for number < sizes.count && chunks.next() {
		sample.OffsetBytes, sample.Entry = chunks.offsetBytes, t.entryIndex(chunks.entry)
		for end := min(number+int64(chunks.samples), sizes.count); number < end; {
			if err := allowance.spend(1); err != nil {
				return err
			}
			count := min(step, end-number)
			number += count
			if t.sizeInStsz == 0 {
				sample.SizeBytes, sample.CTSOffset = sizes.next(), int32(ctsOffsets.next())
			} else {
				packets := (count + int64(packet.samples) - 1) / int64(packet.samples)
				sample.SizeBytes = uint32(min(packets*int64(packet.sizeBytes), math.MaxUint32))
				sample.packed = uint32(count)
			}
			for nextKey < number && keys.more() {
				nextKey = int64(keys.uint32())
			}
			sample.Key, sample.Duration = allKeys || nextKey == number, durations.sum(count)
			t.Samples.add(sample)
			sample.OffsetBytes = sample.EndBytes()
			sample.DTS += int64(sample.Duration)
		}
	}
	return nil
}

// runs reads a table of counts and values. Past its end the last value holds.
type runs struct {
	table cursor
	left  int64
	value uint32
}

// take consumes up to most values that are equal, and returns how many.
func (r *runs) take(most int64) int64 {
	for r.left == 0 {
		if !r.table.more() {
			return most
		}
		r.left, r.value = int64(r.table.uint32()), r.table.uint32()
	}
	count := min(most, r.left)
	r.left -= count
	return count
}

func (r *runs) next() uint32 {
	r.take(1)
	return r.value
}

// sum adds up the next count durations.
func (r *runs) sum(count int64) uint32 {
	var total int64
	for count > 0 {
		taken := r.take(count)
		total += taken * int64(forward(r.value))
		count -= taken
	}
	return uint32(min(total, math.MaxInt32))
}

// forward mends a duration in which a muxer wrote a step back of its clock.
func forward(duration uint32) uint32 {
	if int32(duration) < 0 {
		return 1
	}
	return duration
}

// sampleSizes reads stsz or stz2.
type sampleSizes struct {
	count    int64
	constant uint32
	table    cursor
	bits     int
	midByte  bool // the next size of four bits is a low half
}

func readSizes(stbl []byte) (sampleSizes, error) {
	sizes := sampleSizes{table: cursor{data: find(stbl, "stsz")}, bits: 32}
	if sizes.table.more() {
		sizes.table.take(4)
		sizes.constant = sizes.table.uint32()
	} else if compact := find(stbl, "stz2"); compact != nil {
		sizes.table.data = compact
		sizes.table.take(7)
		if sizes.bits = int(sizes.table.uint(1)); sizes.bits != 4 && sizes.bits != 8 && sizes.bits != 16 {
			return sizes, fmt.Errorf("%w: box stz2 has fields of %d bits", ErrDamaged, sizes.bits)
		}
	}
	sizes.count = int64(sizes.table.uint32())
	if sizes.constant == 0 && sizes.count > int64(len(sizes.table.data))*8/int64(sizes.bits) {
		return sizes, fmt.Errorf("%w: the table of sizes is too short for its %d samples", ErrDamaged, sizes.count)
	}
	return sizes, nil
}

func (s *sampleSizes) next() uint32 {
	switch {
	case s.constant > 0:
		return s.constant
	case s.bits > 4:
		return uint32(s.table.uint(s.bits / 8))
	}
	if s.midByte = !s.midByte; s.midByte {
		return uint32(s.table.data[0] >> 4)
	}
	return uint32(s.table.uint(1) & 0xf)
}

// chunks reads stco or co64 together with stsc.
type chunks struct {
	offsets, layout cursor
	fieldBytes      int
	number          uint32

	offsetBytes    int64
	samples, entry uint32
}

func newChunks(stbl []byte) chunks {
	c := chunks{offsets: rows(find(stbl, "stco"), 4), fieldBytes: 4, layout: rows(find(stbl, "stsc"), 12)}
	if !c.offsets.more() {
		c.offsets, c.fieldBytes = rows(find(stbl, "co64"), 8), 8
	}
	return c
}

func (c *chunks) next() bool {
	if !c.offsets.more() {
		return false
	}
	c.number++
	c.offsetBytes = int64(min(c.offsets.uint(c.fieldBytes), farthest))
	for row := c.layout; row.more() && row.uint32() <= c.number; c.layout = row {
		c.samples, c.entry = row.uint32(), row.uint32()
	}
	return true
}
