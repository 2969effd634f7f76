package mp4

import (
	"bytes"
	"math"
	"math/bits"
	"slices"
	"time"
)

// A step of a fragment's clock beyond these is a break in the recording.
const (
	maxStepBack    = time.Second
	maxStepForward = 10 * time.Second
)

// The flags of tfhd, trun and a sample.
const (
	tfhdBaseOffset = 0x1
	tfhdEntry      = 0x2
	tfhdDuration   = 0x8
	tfhdSize       = 0x10
	tfhdFlags      = 0x20
	tfhdBaseIsMoof = 0x20000

	trunDataOffset = 0x1
	trunFirstFlags = 0x4
	trunDuration   = 0x100
	trunSize       = 0x200
	trunFlags      = 0x400
	trunCTSOffset  = 0x800
	trunRowFields  = trunDuration | trunSize | trunFlags | trunCTSOffset

	sampleNotSync = 0x10000
	sampleDepends = 0x1000000
)

// sampleDefaults holds what trex and tfhd say for samples that do not say it.
type sampleDefaults struct{ entry, duration, sizeBytes, flags uint32 }

// fragments adds the samples of moof boxes to a movie, on one unbroken clock.
type fragments struct {
	movie     *Movie
	allowance *sampleAllowance
	lanes     map[uint32]*lane // by the track IDs of the present recording
	// originBytes is where the present recording begins, if several were joined.
	originBytes int64
	// adrift means that bytes were lost or added, so originBytes is unknown.
	adrift bool
	shift  time.Duration // from the recording's clock to the movie's
	end    time.Duration // the latest decode time of picture or sound so far
}

// A lane leads from a track of the present recording to the movie's track.
type lane struct {
	from, to *Track   // to is nil if the movie has no such track
	entries  []uint16 // from's sample entries among to's
	nextDTS  int64    // on from's clock, for a fragment without tfdt
	startDTS int64    // of the last fragment, on to's clock
}

func newFragments(movie *Movie, allowance *sampleAllowance) *fragments {
	f := &fragments{movie: movie, allowance: allowance, lanes: map[uint32]*lane{}}
	for _, track := range movie.Tracks {
		track.sizeInStsz = 0 // fragments count sound in their own way
		l := &lane{from: track, to: track, nextDTS: track.Samples.endDTS()}
		for i := range track.entries {
			l.entries = append(l.entries, uint16(i))
		}
		f.lanes[track.ID] = l
		f.noteEnd(track)
	}
	return f
}

// join goes on with another recording, which begins at originBytes.
func (f *fragments) join(recording *Movie, originBytes int64) error {
	f.originBytes, f.adrift, f.shift = originBytes, false, f.end
	clear(f.lanes)
	unmatched := slices.Clone(f.movie.Tracks)
	for _, from := range recording.Tracks {
		l := &lane{from: from, startDTS: -1}
		f.lanes[from.ID] = l
		match := slices.IndexFunc(unmatched, func(t *Track) bool { return t.Kind == from.Kind && t.role == from.role })
		if match < 0 {
			continue
		}
		l.to = unmatched[match]
		unmatched = slices.Delete(unmatched, match, match+1)
		for _, entry := range from.entries {
			index := slices.IndexFunc(l.to.entries, func(known []byte) bool { return bytes.Equal(known, entry) })
			if index < 0 {
				if index = len(l.to.entries); index == maxEntries {
					return errTooManyEntries
				}
				l.to.entries = append(l.to.entries, entry)
			}
			l.entries = append(l.entries, uint16(index))
		}
		for _, sample := range from.Samples.From(0) {
			sample.OffsetBytes += originBytes
			f.add(l, sample)
		}
	}
	return nil
}

// read takes in the body of the moof that begins at moofBytes.
func (f *fragments) read(moof []byte, moofBytes int64) error {
	nextBytes := moofBytes
	for traf := range boxes(moof) {
		if traf.name != "traf" {
			continue
		}
		var err error
		if nextBytes, err = f.readTrack(traf.body, moofBytes, nextBytes); err != nil {
			return err
		}
	}
	return nil
}

// readTrack reads a traf, whose data follows baseBytes unless it says
// otherwise, and returns where that data ends.
func (f *fragments) readTrack(traf []byte, moofBytes, baseBytes int64) (endBytes int64, err error) {
	c := cursor{data: find(traf, "tfhd")}
	_, flags := c.versionAndFlags()
	l := f.lanes[c.uint32()]
	if l == nil {
		return baseBytes, nil
	}
	if flags&tfhdBaseOffset != 0 {
		stated := int64(min(c.uint(8), farthest))
		if f.adrift { // muxers nearly always state the place of the moof
			f.originBytes, f.adrift = moofBytes-stated, false
		}
		baseBytes = f.originBytes + stated
	} else if flags&tfhdBaseIsMoof != 0 {
		baseBytes = moofBytes
	}
	defaults := l.from.defaults
	defaults.entry = c.optional(flags&tfhdEntry, defaults.entry)
	defaults.duration = c.optional(flags&tfhdDuration, defaults.duration)
	defaults.sizeBytes = c.optional(flags&tfhdSize, defaults.sizeBytes)
	defaults.flags = c.optional(flags&tfhdFlags, defaults.flags)
	if c.short {
		return baseBytes, nil
	}
	if tfdt := (cursor{data: find(traf, "tfdt")}); tfdt.more() {
		version, _ := tfdt.versionAndFlags()
		l.nextDTS = max(min(int64(tfdt.uint(4<<min(version, 1))), farthest), -farthest)
	}
	endBytes, begun := baseBytes, false
	for trun := range boxes(traf) {
		if trun.name != "trun" || isEmptyRun(trun.body) {
			continue
		}
		if !begun {
			f.mendClock(l)
			begun = true
		}
		if endBytes, err = f.readRun(l, trun.body, defaults, baseBytes, endBytes); err != nil {
			return 0, err
		}
	}
	return endBytes, nil
}

func isEmptyRun(trun []byte) bool {
	c := cursor{data: trun}
	c.take(4)
	return c.uint32() == 0
}

func (c *cursor) optional(present, otherwise uint32) uint32 {
	if present == 0 {
		return otherwise
	}
	return c.uint32()
}

// mendClock closes a break before the lane's next sample. All tracks share the
// shift, so they stay in step.
func (f *fragments) mendClock(l *lane) {
	if l.to == nil || l.to.Kind == Other {
		return
	}
	stated := l.from.duration(l.nextDTS)
	at, samples := stated+f.shift, &l.to.Samples
	repeats := l.to.ticks(at) <= l.startDTS && l.startDTS < samples.endDTS()
	wentBack := samples.Len() > 0 && (repeats || at < l.to.duration(samples.endDTS())-maxStepBack)
	if wentBack || at > f.end+maxStepForward || at < -maxStepBack {
		f.shift = f.end - stated
	}
	l.startDTS = l.to.ticks(stated + f.shift)
}

// readRun reads a trun, whose data is at offsetBytes unless it says otherwise,
// and returns where that data ends.
func (f *fragments) readRun(l *lane, trun []byte, defaults sampleDefaults, baseBytes, offsetBytes int64) (int64, error) {
	c := cursor{data: trun}
	_, flags := c.versionAndFlags()
	count := int64(c.uint32())
	if flags&trunDataOffset != 0 {
		offsetBytes = baseBytes + int64(int32(c.uint32()))
	}
	sampleFlags := c.optional(flags&trunFirstFlags, defaults.flags)
	step := int64(1)
	if rowBytes := 4 * bits.OnesCount32(flags&trunRowFields); rowBytes > 0 {
		count = min(count, int64(len(c.data)/rowBytes))
	} else if l.from.isMoment(defaults.duration) {
		step = runSamples
	}
	if err := f.allowance.spend((count + step - 1) / step); err != nil {
		return 0, err
	}
	for ; count > 0 && offsetBytes >= 0 && offsetBytes < farthest; count -= step {
		packed := min(step, count)
		sample := Sample{OffsetBytes: offsetBytes, DTS: l.nextDTS, Entry: l.from.entryIndex(defaults.entry)}
		sample.Duration = uint32(min(packed*int64(forward(c.optional(flags&trunDuration, defaults.duration))), math.MaxInt32))
		sample.SizeBytes = uint32(min(packed*int64(c.optional(flags&trunSize, defaults.sizeBytes)), math.MaxUint32))
		sample.Key = c.optional(flags&trunFlags, sampleFlags)&(sampleNotSync|sampleDepends) == 0 || l.from.Kind == Audio
		sample.CTSOffset = int32(c.optional(flags&trunCTSOffset, 0))
		f.add(l, sample)
		offsetBytes, sampleFlags = sample.EndBytes(), defaults.flags
	}
	return offsetBytes, nil
}

// add moves a sample from the recording's clock to the movie's.
func (f *fragments) add(l *lane, sample Sample) {
	l.nextDTS = sample.DTS + int64(sample.Duration)
	if l.to == nil {
		return
	}
	from, to := int64(l.from.TimeScale), int64(l.to.TimeScale)
	sample.DTS = min(max(rescale(sample.DTS, from, to)+l.to.ticks(f.shift), -farthest), farthest)
	if l.to.Samples.Len() > 0 {
		sample.DTS = max(sample.DTS, min(l.to.Samples.last.DTS+1, farthest))
	}
	sample.Duration = uint32(min(rescale(int64(sample.Duration), from, to), math.MaxInt32))
	sample.CTSOffset = int32(rescale(int64(sample.CTSOffset), from, to))
	sample.Entry = l.entries[sample.Entry]
	l.to.Samples.add(sample)
	f.noteEnd(l.to)
}

func (f *fragments) noteEnd(track *Track) {
	if track.Kind != Other {
		f.end = max(f.end, track.duration(track.Samples.endDTS()))
	}
}
