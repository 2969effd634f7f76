package demux

import (
	"bytes"
	"slices"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h265"

	"github.com/spindle-vod/spindle/server/internal/media"
)

// maxUnits bounds the NAL units of one picture. Only damage makes more.
const maxUnits = 1024

// A nalSyntax tells the NAL units of H.264 or HEVC apart.
type nalSyntax struct{ hevc bool }

func syntaxOf(codec media.Codec) nalSyntax { return nalSyntax{hevc: codec == media.HEVC} }

func h264Type(unit []byte) h264.NALUType { return h264.NALUType(unit[0] & 0x1F) }
func hevcType(unit []byte) h265.NALUType { return h265.NALUType(unit[0] >> 1 & 0x3F) }

// valid refuses a unit with no whole header, or of a type that RTP keeps for itself.
func (s nalSyntax) valid(unit []byte) bool {
	if s.hevc {
		return len(unit) >= 2 && hevcType(unit) < h265.NALUType_AggregationUnit
	}
	return len(unit) >= 1 && h264Type(unit) > 0 && h264Type(unit) < h264.NALUTypeSTAPA
}

func (s nalSyntax) isParameterSet(unit []byte) bool {
	if s.hevc {
		return hevcType(unit) >= h265.NALUType_VPS_NUT && hevcType(unit) <= h265.NALUType_PPS_NUT
	}
	return h264Type(unit) == h264.NALUTypeSPS || h264Type(unit) == h264.NALUTypePPS
}

func (s nalSyntax) isSequenceSet(unit []byte) bool {
	if s.hevc {
		return hevcType(unit) == h265.NALUType_SPS_NUT
	}
	return h264Type(unit) == h264.NALUTypeSPS
}

func (s nalSyntax) isDelimiter(unit []byte) bool {
	if s.hevc {
		return hevcType(unit) == h265.NALUType_AUD_NUT
	}
	return h264Type(unit) == h264.NALUTypeAccessUnitDelimiter
}

// isEntry reports whether decoding can begin at the picture that holds a unit.
func (s nalSyntax) isEntry(unit []byte) bool {
	if s.hevc {
		return hevcType(unit) >= h265.NALUType_BLA_W_LP && hevcType(unit) <= h265.NALUType_CRA_NUT
	}
	// Broadcasts do without IDR pictures. These bits are a first slice of type 2 or 7, which is I.
	intra := h264Type(unit) == h264.NALUTypeNonIDR && len(unit) > 1 && (unit[1]>>4 == 0b1011 || unit[1] == 0b1000_1000)
	return intra || h264Type(unit) == h264.NALUTypeIDR || s.isSequenceSet(unit)
}

func (s nalSyntax) role(unit []byte) role {
	var isSEI, isFirstSlice bool
	if s.hevc {
		isSEI = hevcType(unit) == h265.NALUType_PREFIX_SEI_NUT
		isFirstSlice = hevcType(unit) < h265.NALUType_VPS_NUT && unit[2]&0x80 != 0
	} else {
		isSEI = h264Type(unit) == h264.NALUTypeSEI
		isFirstSlice = (h264Type(unit) == h264.NALUTypeNonIDR || h264Type(unit) == h264.NALUTypeIDR) && unit[1]&0x80 != 0
	}
	switch {
	case isFirstSlice:
		return beginsPicture
	case isSEI || s.isDelimiter(unit) || s.isParameterSet(unit):
		return precedesFrame
	}
	return continues
}

// withHeaders gives a key frame the track's parameter sets, unless it has its own.
func (s nalSyntax) withHeaders(units, headers [][]byte) [][]byte {
	if len(units) == 0 || slices.ContainsFunc(units, s.isSequenceSet) {
		return units
	}
	if s.isDelimiter(units[0]) {
		return slices.Insert(units, 1, headers...)
	}
	return slices.Insert(units, 0, headers...)
}

// nalVideo times the H.264 or HEVC pictures of an MPEG stream.
type nalVideo struct {
	nalSyntax
	out *mpegDemuxer
	// The last picture's decode time, and its distance from the one before.
	due, step time.Duration
	delay     time.Duration
}

func (v *nalVideo) take(data []byte, m mark) {
	var units [][]byte
	for unit := range bytes.SplitSeq(data, startCode) {
		if unit = bytes.TrimRight(unit, "\x00"); v.valid(unit) && len(units) < maxUnits {
			units = append(units, unit)
		}
	}
	track := &v.out.tracks[Video]
	if track.Headers == nil && slices.ContainsFunc(units, v.isSequenceSet) {
		for _, unit := range units {
			if v.isParameterSet(unit) {
				track.Headers = append(track.Headers, bytes.Clone(unit))
			}
		}
	}
	first := !v.out.clock.running
	if first {
		if !slices.ContainsFunc(units, v.isEntry) {
			return
		}
		units = v.withHeaders(units, track.Headers)
	}
	if m.stamped {
		v.delay = m.delay
	}
	due := v.out.clock.place(Video, m, v.due+v.step)
	if step := due - v.due; !first && step > 0 && step < maxGap {
		v.step = step
	}
	v.due = due
	v.out.push(Frame{Kind: Video, Due: due, Time: due + v.delay, Units: units})
}

func (*nalVideo) end() {}
