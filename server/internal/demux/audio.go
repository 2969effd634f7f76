package demux

import (
	"bytes"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/codecs/ac3"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg1audio"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/mpeg4audio"

	"github.com/spindle-vod/spindle/server/internal/media"
)

const (
	// audioHeaderBytes is enough to read the header of any codec here.
	audioHeaderBytes = 8
	// maxEarlyAudioBytes bounds the sound that waits for the first picture to time it.
	maxEarlyAudioBytes = 1 << 20
)

// An audioHeader describes one frame of sound.
type audioHeader struct {
	sizeBytes  int
	skipBytes  int // of framing that is no part of the frame
	samples    int
	sampleRate int
	channels   int
	config     [2]byte // of AAC
}

// parseAudio reads audioHeaderBytes of data.
func parseAudio(codec media.Codec, data []byte) (h audioHeader, ok bool) {
	switch codec {
	case media.AAC:
		return parseADTS(data)
	case media.AC3:
		return parseAC3(data)
	default:
		return parseMPEGAudio(data)
	}
}

func parseMPEGAudio(data []byte) (h audioHeader, ok bool) {
	var header mpeg1audio.FrameHeader
	if data[0] != 0xFF || header.Unmarshal(data) != nil {
		return h, false
	}
	h = audioHeader{samples: header.SampleCount(), sampleRate: header.SampleRate, channels: 2}
	// The library's FrameLen is wrong for layer III at the lower sample rates.
	if h.sizeBytes = h.samples / 8 * header.Bitrate / header.SampleRate; header.Padding {
		h.sizeBytes++
	}
	if header.ChannelMode == mpeg1audio.ChannelModeMono {
		h.channels = 1
	}
	return h, h.sizeBytes >= audioHeaderBytes
}

func parseAC3(data []byte) (h audioHeader, ok bool) {
	var sync ac3.SyncInfo
	var info ac3.BSI
	if data[0] != 0x0B || sync.Unmarshal(data) != nil || info.Unmarshal(data[5:]) != nil {
		return h, false
	}
	return audioHeader{
		sizeBytes: sync.FrameSize(), samples: ac3.SamplesPerFrame, sampleRate: sync.SampleRate(), channels: info.ChannelCount(),
	}, true
}

func parseADTS(data []byte) (h audioHeader, ok bool) {
	if data[0] != 0xFF || data[1]&0xF6 != 0xF0 {
		return h, false
	}
	objectType, rateIndex, layout := data[2]>>6+1, data[2]>>2&15, data[2]&1<<2|data[3]>>6
	h = audioHeader{
		sizeBytes: int(data[3]&3)<<11 | int(data[4])<<3 | int(data[5]>>5), skipBytes: 7,
		samples: mpeg4audio.SamplesPerAccessUnit, config: [2]byte{objectType<<3 | rateIndex>>1, rateIndex<<7 | layout<<3},
	}
	if hasChecksum := data[1]&1 == 0; hasChecksum {
		h.skipBytes += 2
	}
	h.sampleRate, h.channels, ok = parseAACConfig(h.config[:])
	return h, ok && h.sizeBytes > h.skipBytes
}

func parseAACConfig(data []byte) (sampleRate, channels int, ok bool) {
	var config mpeg4audio.AudioSpecificConfig
	if config.Unmarshal(data) != nil || config.SampleRate == 0 {
		return 0, 0, false
	}
	switch channels = int(config.ChannelConfig); channels {
	case 0: // the layout is in the frames
		channels = 2
	case 7:
		channels = 8
	}
	return config.SampleRate, channels, true
}

// An audioCutter cuts a track of sound into frames.
type audioCutter struct {
	elementary
	out    *mpegDemuxer
	synced bool
	timed  bool // it has had a stamp
	next   time.Duration
}

func (a *audioCutter) feed(payload []byte, m mark) {
	a.append(payload, m)
	if a.out.clock.running {
		a.cut()
	} else if len(a.data) > maxEarlyAudioBytes {
		a.discard(len(a.data) / 2)
	}
}

func (a *audioCutter) cut() {
	codec, at := a.out.tracks[Audio].Codec, 0
	for len(a.data)-at >= audioHeaderBytes {
		rest := a.data[at:]
		h, ok := parseAudio(codec, rest)
		if ok && (len(rest) < h.sizeBytes || !a.synced && len(rest) < h.sizeBytes+audioHeaderBytes) {
			break
		}
		if ok && !a.synced {
			// Sync words occur by chance, but not one frame apart.
			_, ok = parseAudio(codec, rest[h.sizeBytes:])
		}
		if a.synced = ok; !ok {
			at++
			continue
		}
		a.take(h, rest[h.skipBytes:h.sizeBytes], a.takeMark(at))
		at += h.sizeBytes
	}
	a.discard(at)
}

func (a *audioCutter) take(h audioHeader, data []byte, m mark) {
	if track := &a.out.tracks[Audio]; track.SampleRate == 0 {
		track.SampleRate, track.Channels = h.sampleRate, h.channels
		if track.Codec == media.AAC {
			track.Headers = [][]byte{bytes.Clone(h.config[:])}
		}
	}
	if a.timed = a.timed || m.stamped; !a.timed {
		return
	}
	at := a.out.clock.place(Audio, m, a.next)
	a.next = at + time.Duration(h.samples)*time.Second/time.Duration(h.sampleRate)
	a.out.push(Frame{Kind: Audio, Due: at, Time: at, Units: [][]byte{bytes.Clone(data)}})
}
