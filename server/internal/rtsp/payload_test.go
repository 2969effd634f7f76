package rtsp

import (
	"bytes"
	"testing"

	"github.com/spindle-vod/spindle/server/internal/demux"
	"github.com/spindle-vod/spindle/server/internal/media"
)

func FuzzDamagedFramesMakePacketsThatFit(f *testing.F) {
	for _, frame := range []string{"\x00\x00", "\x00\x00\x01", "\x00\x00\x01\x00", "\x00\x00\x01\xB3\x00\x00\x01", "\x00\x00\x01\x00\x00\x01\x00\x00\x01"} {
		f.Add([]byte(frame), uint8(0))
		f.Add([]byte(frame), uint8(255))
	}
	f.Fuzz(func(t *testing.T, frame []byte, repeats uint8) {
		if len(frame) < 2 {
			return // a demuxer gives no unit without a header
		}
		frame = bytes.Repeat(frame, 1+int(repeats))
		for _, codec := range []media.Codec{media.H264, media.HEVC, media.MPEG2Video, media.MP2, media.AC3, media.AAC} {
			p, err := newPayload(demux.Track{Codec: codec, Headers: [][]byte{frame}, SampleRate: 48000, Channels: 2})
			if err != nil {
				t.Fatal(err)
			}
			p.media.Formats[0].FMTP()
			packets, _ := p.encode([][]byte{frame})
			for _, packet := range packets {
				if len(packet.Payload) > maxPayloadBytes {
					t.Fatalf("%s: a payload of %d bytes", codec, len(packet.Payload))
				}
			}
		}
	})
}
