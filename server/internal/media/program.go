package media

import (
	"fmt"
	"time"
)

const (
	// lookaheadBytes holds the longest packet and a pack header with the start
	// code after it.
	lookaheadBytes = maxPacketBytes + 32

	// maxFrame bounds the length of an audio frame, and of a picture's usual
	// wait between decoding and showing.
	maxFrame = 75 * time.Millisecond
)

// An audioTrack carries its time from one stamp to the next by its own
// measured byte rate, which serves for every codec.
type audioTrack struct {
	track
	pendingBytes  int64 // since the last stamp
	measuredBytes int64
	measured      time.Duration
}

// A programScanner indexes an MPEG-1 system stream or MPEG-2 program stream.
type programScanner struct {
	input *window
	index builder
	line  timeline

	container       Container
	packOffsetBytes int64
	videos          [codeLastVideo - codeFirstVideo + 1]*videoTrack
	mainVideo       *videoTrack
	audios          map[audioID]*audioTrack
}

type audioID struct{ stream, substream byte }

func isProgramStream(head []byte) bool { return nextPack(head) >= 0 }

func scanProgramStream(input *window) (*Index, error) {
	s := programScanner{input: input, audios: make(map[audioID]*audioTrack)}
	// Leading junk can hold anything, so only a sure pack header ends it.
	input.advance(nextPack(input.peek(detectBytes)))
	for s.index.err == nil {
		data := input.peek(2 * lookaheadBytes)
		if len(data) == 0 {
			break
		}
		sizeBytes := s.element(data)
		s.line.goodBytes += int64(sizeBytes)
		if sizeBytes == 0 {
			sizeBytes = junkBytes(data)
			s.line.seen.lostBytes += int64(sizeBytes)
		}
		input.advance(sizeBytes)
	}
	if s.mainVideo == nil {
		return nil, fmt.Errorf("%w: it is an MPEG stream with no video track", ErrNotVideo)
	}
	return s.index.finish(s.container, input.offsetBytes, s.line.extent(&s.mainVideo.track))
}

// element reads the pack header or packet that data begins with and returns
// its size, or zero if there is none.
func (s *programScanner) element(data []byte) int {
	if pack, ok := parsePack(data); ok {
		if s.container == "" {
			s.container = pack.container
		}
		s.packOffsetBytes = s.input.offsetBytes
		s.line.tick(pack.clock)
		return pack.sizeBytes
	}
	sizeBytes, ok := packetBytes(data)
	if !ok {
		return 0
	}
	sizeBytes = min(sizeBytes, len(data))
	if !hasSystemCode(data[sizeBytes:]) {
		// The packet may have been cut short, with another recording after it.
		body := data[packetHeaderBytes:min(sizeBytes+lookaheadBytes-maxPacketBytes, len(data))]
		if at := nextPack(body); at >= 0 {
			sizeBytes = min(sizeBytes, packetHeaderBytes+at)
		}
	}
	s.packet(data[3], data[packetHeaderBytes:sizeBytes], s.input.offsetBytes+int64(sizeBytes))
	return sizeBytes
}

// junkBytes returns how many bytes, at least one, to skip in search of a pack
// header or of a packet that ends where another begins.
func junkBytes(data []byte) int {
	limit := len(data)
	if limit >= 2*lookaheadBytes {
		limit -= lookaheadBytes // what lies beyond cannot be judged yet
	}
	for at := nextStartCode(data, 1); at >= 0 && at < limit; at = nextStartCode(data, at+3) {
		if _, ok := parsePack(data[at:]); ok {
			return at
		}
		if size, ok := packetBytes(data[at:]); ok && hasSystemCode(data[min(at+size, len(data)):]) {
			return at
		}
	}
	return limit
}

func (s *programScanner) packet(stream byte, body []byte, endBytes int64) {
	if stream != codePrivate1 && (stream < codeFirstAudio || stream > codeLastVideo) {
		return
	}
	p, ok := parsePacket(body)
	switch {
	case !ok || len(p.payload) == 0:
	case stream >= codeFirstVideo:
		s.index.need(s.videoPacket(s.video(stream), p), endBytes)
	case stream != codePrivate1:
		s.index.need(s.audioPacket(s.audio(audioID{stream: stream}), p), endBytes)
	case isAudioSubstream(p.payload[0]):
		s.index.need(s.audioPacket(s.audio(audioID{stream: stream, substream: p.payload[0]}), p), endBytes)
	}
}

// isAudioSubstream tells a DVD's AC-3, DTS and PCM from its subtitles, which
// are too sparse to keep time by. 0x0B begins AC-3 that has no substream number.
func isAudioSubstream(id byte) bool { return id == 0x0B || (id >= 0x80 && id < 0xD0) }

func (s *programScanner) video(stream byte) *videoTrack {
	v := s.videos[stream-codeFirstVideo]
	if v == nil {
		v = new(videoTrack)
		s.videos[stream-codeFirstVideo] = v
		s.line.add(&v.track)
		v.current = v.end
	}
	if s.mainVideo == nil {
		s.mainVideo = v
	}
	// Key frames come from one track at a time: in joined recordings, the one
	// that is still playing.
	if s.mainVideo == v || v.end > s.mainVideo.end+maxGap {
		v.index = &s.index
	}
	return v
}

func (s *programScanner) audio(id audioID) *audioTrack {
	a := s.audios[id]
	if a == nil {
		a = new(audioTrack)
		s.audios[id] = a
		s.line.add(&a.track)
	}
	return a
}

// hasNewStamp is false also for a muxer that writes one stamp on every packet.
func (p packet) hasNewStamp(t *track) bool {
	return p.stamped && (!t.last.set || p.decode != t.last.stamp)
}

// videoPacket returns when the packet is due: with the picture that its first
// byte belongs to.
func (s *programScanner) videoPacket(v *videoTrack, p packet) (due time.Duration) {
	v.closeSeam(p.payload)
	due = v.current
	switch {
	case p.hasNewStamp(&v.track):
		if v.delay == 0 {
			v.delay = min(max(p.present.since(p.decode), 0), maxFrame)
		}
		s.line.place(&v.track, p.decode)
		due = min(max(due, v.end-maxSkew), v.end)
		if _, ok := sequencePeriod(p.payload); ok {
			due = v.end // nothing here belongs to the picture before
		}
		if v.period == 0 {
			v.current = v.end
		}
	case v.period == 0:
		// Pictures of an unknown codec cannot be counted.
		v.end = max(v.end, s.line.byClock(&v.track))
		v.begun = v.begun || !s.line.latest.set
		due = max(due, v.end-maxGap)
	}
	v.feed(p.payload, s.packOffsetBytes)
	return due
}

// audioPacket returns when the packet is due: a frame before its stamp, since
// it may begin with the end of that frame.
func (s *programScanner) audioPacket(a *audioTrack, p packet) (due time.Duration) {
	if p.hasNewStamp(&a.track) {
		before := a.last.at
		if s.line.place(&a.track, p.decode) && a.end > before && a.end <= before+maxGap {
			a.measured += a.end - before
			a.measuredBytes += a.pendingBytes
		}
		a.pendingBytes = 0
		due = a.end
	} else {
		// Sound that goes unstamped must not pin the rest of the file to its last stamp.
		due = a.end
		if s.mainVideo != nil {
			due = max(due, s.mainVideo.current-2*maxGap)
		}
	}
	a.pendingBytes += int64(len(p.payload))
	if a.measuredBytes > 0 {
		a.end = a.last.at + min(time.Duration(scaleUp(a.pendingBytes, int64(a.measured), a.measuredBytes)), maxGap)
	}
	return due - maxFrame
}
