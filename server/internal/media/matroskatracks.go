package media

import (
	"strings"
	"time"
)

// maxBlockDuration is the longest that a block is believed to last.
const maxBlockDuration = time.Hour

// A trackKind is a Matroska TrackType.
type trackKind int64

const (
	undeclaredKind trackKind = -1 // the Tracks element has yet to come
	videoKind      trackKind = 1
	audioKind      trackKind = 2
)

type matroskaTrack struct {
	kind        trackKind
	framePeriod time.Duration // as declared; zero if not
	measured    time.Duration // the length of recent frames
	begun       bool
	reorders    bool
	recent      [2]time.Duration // when the last block and the one before are shown
	lastFrames  int              // in the last block
}

// matroskaCodecs is searched in order, for a prefix of the CodecID.
var matroskaCodecs = []struct {
	prefix string
	codec  Codec
}{
	{"V_MPEG4/ISO/AVC", H264}, {"V_MPEGH/ISO/HEVC", HEVC}, {"V_MPEG4/ISO/", MPEG4Video},
	{"V_MPEG1", MPEG1Video}, {"V_MPEG2", MPEG2Video},
	{"A_AAC", AAC}, {"A_MPEG/L3", MP3}, {"A_MPEG/", MP2}, {"A_AC3", AC3}, {"A_DTS", DTS}, {"A_PCM", PCM},
}

func matroskaCodec(codecID string) Codec {
	for _, known := range matroskaCodecs {
		if strings.HasPrefix(codecID, known.prefix) {
			return known.codec
		}
	}
	// The others, such as V_VP9 and A_OPUS, spell their own names.
	_, name, _ := strings.Cut(codecID[:min(len(codecID), maxCodecNameBytes)], "_")
	return Codec(strings.ToLower(name))
}

func parseTrackEntry(entry []byte) (number int64, t *matroskaTrack, codec Codec) {
	t = new(matroskaTrack)
	for id, value := range children(entry) {
		switch id {
		case idTrackNumber:
			number = parseUnsigned(value)
		case idTrackType:
			t.kind = trackKind(parseUnsigned(value))
		case idDefaultDuration:
			t.framePeriod = min(time.Duration(parseUnsigned(value)), maxBlockDuration)
		case idCodecID:
			codec = matroskaCodec(elementText(value))
		}
	}
	return number, t, codec
}

// A blockClock lays Matroska's timestamps on one continuous time axis, across
// joins, cuts and jumps. The declared Duration plays no part.
type blockClock struct {
	shift    time.Duration // from a timestamp to the axis
	anchored bool          // shift holds for this segment
	leaped   bool          // the last block came after a long gap

	start, end time.Duration
	soundEnd   time.Duration
	firstFrame time.Duration
	hasFrame   bool
	splicedAt  time.Duration

	goodBytes int64
	lostBytes int64 // since the last block
}

func (c *blockClock) beginSegment()        { c.anchored = false }
func (c *blockClock) lose(sizeBytes int64) { c.lostBytes += sizeBytes }

// place returns when a block is shown and when it is due. duration is zero if
// the block gives none.
func (c *blockClock) place(t *matroskaTrack, b block, stamped, duration time.Duration) (shown, due time.Duration) {
	shown = stamped + c.shift
	if t.kind != videoKind && t.kind != audioKind && t.kind != undeclaredKind {
		// Subtitles are too sparse to keep time by.
		if !c.anchored {
			return c.end, c.end
		}
		return shown, min(max(shown, c.splicedAt), c.end)
	}
	if !c.anchored || c.breaks(t, b, shown) {
		c.shift, c.anchored, c.splicedAt, shown = c.end-stamped, true, c.end, c.end
		t.begun = false
	}
	c.lostBytes = 0
	due = t.advance(b, shown)
	if duration == 0 {
		duration = time.Duration(b.frames) * t.framePeriod
	}
	if duration == 0 {
		duration = time.Duration(b.frames) * t.measured
	}
	end := shown + min(duration, maxBlockDuration)
	c.start, c.end = min(c.start, shown), max(c.end, end)
	if t.kind == audioKind {
		c.soundEnd = max(c.soundEnd, end)
	} else if !c.hasFrame {
		c.firstFrame, c.hasFrame = shown, true
	}
	return shown, due
}

// breaks reports whether a block's time does not follow from those before it.
func (c *blockClock) breaks(t *matroskaTrack, b block, shown time.Duration) bool {
	if !t.begun {
		// Tracks need not begin together, nor be closely interleaved.
		return (shown - c.end).Abs() > maxBlockDuration
	}
	// A splice may leave the other tracks a little behind where they were.
	last := t.recent[0]
	if last <= c.splicedAt {
		last = min(last, c.splicedAt-maxGap)
	}
	gap, leaped := shown-c.end, c.leaped
	c.leaped = gap > maxGap
	switch {
	case shown < last-maxSkew, shown < last-maxReorder && (b.key || c.lostBytes > 0):
		return true
	case c.lostBytes > 0:
		// Damage takes as long to pass as what it replaced, give or take.
		lostShare := float64(c.lostBytes) / float64(max(c.goodBytes, 1))
		return (gap - maxReorder).Seconds() > 2*lostShare*c.end.Seconds()
	case c.soundEnd > 0 && c.soundEnd >= c.end-maxGap:
		return gap > maxSkew
	case leaped:
		return gap > maxBlockDuration // gap after gap is a slide show
	default:
		return gap > maxSlide
	}
}

// advance takes the track's next block and returns when it is due. Matroska has
// no decode times, so a reordered picture is due with the two before it.
func (t *matroskaTrack) advance(b block, shown time.Duration) (due time.Duration) {
	switch {
	case !t.begun:
		t.begun, t.recent = true, [2]time.Duration{shown, shown}
	case shown < t.recent[0]:
		t.reorders = true
		t.measured = min(t.measured, t.recent[0]-shown)
	case shown > t.recent[0]:
		step := (shown - t.recent[0]) / time.Duration(t.lastFrames)
		if t.measured > 0 && t.reorders {
			step = min(step, t.measured)
		} else if t.measured > 0 {
			step = min(step, 2*t.measured) // one pause is not a new frame rate
		}
		t.measured = step
	}
	if due = shown; t.reorders {
		due = min(shown, t.recent[0], t.recent[1])
	}
	t.recent, t.lastFrames = [2]time.Duration{shown, t.recent[0]}, b.frames
	return due
}

func (c *blockClock) extent() extent {
	// Players skip a short lead-in of sound, but play a long one.
	return extent{start: c.start, firstFrame: min(c.firstFrame, c.start+2*maxGap), end: c.end}
}
