package rtsp

import (
	"bytes"
	"encoding/hex"
	"fmt"

	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/bluenviron/gortsplib/v5/pkg/format/rtpac3"
	"github.com/bluenviron/gortsplib/v5/pkg/format/rtph264"
	"github.com/bluenviron/gortsplib/v5/pkg/format/rtph265"
	"github.com/bluenviron/gortsplib/v5/pkg/format/rtpmpeg1audio"
	"github.com/bluenviron/gortsplib/v5/pkg/format/rtpmpeg1video"
	"github.com/bluenviron/gortsplib/v5/pkg/format/rtpmpeg4audio"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h265"
	"github.com/pion/rtp"

	"github.com/spindle-vod/spindle/server/internal/demux"
	"github.com/spindle-vod/spindle/server/internal/media"
)

const (
	videoPayloadType = 96
	audioPayloadType = 97
	// maxPayloadBytes keeps a packet whole over IPv6 and through most tunnels.
	maxPayloadBytes = 1360
)

// A payload is how one track travels in RTP.
type payload struct {
	media  *description.Media
	encode func(units [][]byte) ([]*rtp.Packet, error)
}

func (p payload) clockRate() int { return p.media.Formats[0].ClockRate() }

type encoder interface {
	Init() error
	Encode(units [][]byte) ([]*rtp.Packet, error)
}

func newPayload(track demux.Track) (payload, error) {
	var f format.Format
	var e encoder
	kind := description.MediaTypeVideo
	switch track.Codec {
	case media.H264:
		f = h264Format(track)
		e = &rtph264.Encoder{PayloadType: videoPayloadType, PacketizationMode: 1, PayloadMaxSize: maxPayloadBytes}
	case media.HEVC:
		f = hevcFormat(track)
		e = &rtph265.Encoder{PayloadType: videoPayloadType, PayloadMaxSize: maxPayloadBytes}
	case media.MPEG1Video, media.MPEG2Video:
		f = &format.MPEG1Video{}
		e = &mpegVideoEncoder{rtpmpeg1video.Encoder{PayloadMaxSize: maxPayloadBytes}}
	case media.MP2, media.MP3:
		kind, f = description.MediaTypeAudio, &format.MPEG1Audio{}
		e = &rtpmpeg1audio.Encoder{PayloadMaxSize: maxPayloadBytes}
	case media.AC3:
		kind, f = description.MediaTypeAudio, &format.AC3{PayloadTyp: audioPayloadType, SampleRate: track.SampleRate, ChannelCount: track.Channels}
		e = &rtpac3.Encoder{PayloadType: audioPayloadType, PayloadMaxSize: maxPayloadBytes}
	case media.AAC:
		kind, f = description.MediaTypeAudio, aacFormat(track)
		e = &rtpmpeg4audio.Encoder{
			PayloadType: audioPayloadType, SizeLength: 13, IndexLength: 3, IndexDeltaLength: 3, PayloadMaxSize: maxPayloadBytes,
		}
	default:
		return payload{}, fmt.Errorf("%w: RTP has no payload for %s", demux.ErrUnsupported, track.Codec)
	}
	return payload{media: &description.Media{Type: kind, Formats: []format.Format{f}}, encode: e.Encode}, e.Init()
}

func h264Format(track demux.Track) format.Format {
	f := &format.H264{PayloadTyp: videoPayloadType, PacketizationMode: 1}
	for _, unit := range track.Headers {
		switch kind := h264.NALUType(unit[0] & 0x1F); {
		case kind == h264.NALUTypeSPS && f.SPS == nil:
			f.SPS = unit
		case kind == h264.NALUTypePPS && f.PPS == nil:
			f.PPS = unit
		}
	}
	return f
}

func hevcFormat(track demux.Track) format.Format {
	f := &format.H265{PayloadTyp: videoPayloadType}
	for _, unit := range track.Headers {
		switch kind := h265.NALUType(unit[0] >> 1 & 0x3F); {
		case kind == h265.NALUType_VPS_NUT && f.VPS == nil:
			f.VPS = unit
		case kind == h265.NALUType_SPS_NUT && f.SPS == nil:
			f.SPS = unit
		case kind == h265.NALUType_PPS_NUT && f.PPS == nil:
			f.PPS = unit
		}
	}
	return f
}

// aacFormat is RFC 3640's AAC-hbr. gortsplib's own type would rewrite the
// configuration, and lose a channel layout or SBR that is declared in it.
func aacFormat(track demux.Track) format.Format {
	return &format.Generic{
		PayloadTyp: audioPayloadType,
		ClockRat:   track.SampleRate,
		RTPMa:      fmt.Sprintf("mpeg4-generic/%d/%d", track.SampleRate, track.Channels),
		FMT: map[string]string{
			"streamtype": "5", "profile-level-id": "1", "mode": "AAC-hbr", "config": hex.EncodeToString(track.Headers[0]),
			"sizelength": "13", "indexlength": "3", "indexdeltalength": "3",
		},
	}
}

// mpegVideoEncoder keeps from the library the frames that it would index past.
type mpegVideoEncoder struct{ rtpmpeg1video.Encoder }

func (e *mpegVideoEncoder) Encode(units [][]byte) ([]*rtp.Packet, error) {
	frame, startCode := units[0], []byte{0, 0, 1}
	for bytes.HasSuffix(frame, startCode) {
		frame = frame[:len(frame)-len(startCode)]
	}
	if len(frame) <= len(startCode) {
		return nil, nil
	}
	return e.Encoder.Encode(frame)
}
