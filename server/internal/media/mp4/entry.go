package mp4

import (
	"bytes"
	"strings"
)

// codecNames names the formats of sample entries.
var codecNames = map[string]string{
	"avc1": "h264", "avc3": "h264", "dva1": "h264", "dvav": "h264",
	"hvc1": "hevc", "hev1": "hevc", "dvh1": "hevc", "dvhe": "hevc",
	"av01": "av1", "vp08": "vp8", "vp09": "vp9", "mp4v": "mpeg4", "s263": "h263",
	"m1v": "mpeg1video", "m1v1": "mpeg1video", "m2v1": "mpeg2video", "jpeg": "mjpeg", "mjpa": "mjpeg",
	"apch": "prores", "apcn": "prores", "apcs": "prores", "apco": "prores", "ap4h": "prores", "ap4x": "prores",
	"mp4a": "aac", ".mp2": "mp2", ".mp3": "mp3", "ac-3": "ac3", "ec-3": "eac3", "Opus": "opus", "fLaC": "flac",
	"sowt": "pcm", "twos": "pcm", "lpcm": "pcm", "ipcm": "pcm", "fpcm": "pcm",
	"in24": "pcm", "in32": "pcm", "fl32": "pcm", "fl64": "pcm",
	"encv": codecEncrypted, "enca": codecEncrypted, "drmi": codecEncrypted, "drms": codecEncrypted,
}

const codecEncrypted = "encrypted"

// objectTypeNames names the object types of esds, which overrule the format.
var objectTypeNames = map[uint64]string{
	0x20: "mpeg4", 0x40: "aac", 0x66: "aac", 0x67: "aac", 0x68: "aac", 0x69: "mp3", 0x6b: "mp3",
	0x60: "mpeg2video", 0x61: "mpeg2video", 0x62: "mpeg2video", 0x63: "mpeg2video", 0x64: "mpeg2video", 0x65: "mpeg2video",
	0x6a: "mpeg1video", 0x6c: "mjpeg", 0x6d: "png", 0xa5: "ac3", 0xa9: "dts", 0xdd: "vorbis",
}

// A soundPacket is the smallest run of sound that has a whole number of bytes.
// QuickTime's tables count single moments of sound and call each one byte long,
// so only the sample entry tells where the bytes are.
type soundPacket struct{ samples, sizeBytes uint32 }

// oldPackets gives the packet of one channel for formats that are older than
// the fields that would say it.
var oldPackets = map[string]soundPacket{
	"ima4": {64, 34}, "MAC3": {6, 2}, "MAC6": {6, 1}, "agsm": {160, 33}, "ulaw": {1, 1}, "alaw": {1, 1},
	"in24": {1, 3}, "in32": {1, 4}, "fl32": {1, 4}, "fl64": {1, 8},
}

// describe fills in what the track's first sample entry tells. It returns the
// packet of a sound track, which is zero if unknown.
func (t *Track) describe(entry box) (packet soundPacket) {
	format := strings.TrimSpace(entry.name)
	if t.Codec = codecNames[format]; t.Codec == "" && printable(format) {
		t.Codec = format
	}
	c := cursor{data: entry.body}
	c.take(8) // reserved, data reference
	switch t.Kind {
	case Video:
		c.take(16)
		t.Width, t.Height = int(c.uint(2)), int(c.uint(2))
		c.take(50)
	case Audio:
		packet = readSoundFields(&c, entry.name, t.headers.entriesVersion)
	case Other:
		return packet
	}
	for _, name := range []string{"avcC", "hvcC", "av1C", "vpcC", "dOps"} {
		if config := find(c.data, name); config != nil {
			t.Config = bytes.Clone(config)
		}
	}
	esds := find(c.data, "esds")
	if esds == nil {
		esds = find(c.data, "wave", "esds")
	}
	if esds != nil && t.Codec != codecEncrypted {
		t.readStreamDescriptor(esds)
	}
	return packet
}

func readSoundFields(c *cursor, format string, entriesVersion uint8) soundPacket {
	version := c.uint(2)
	c.take(6)
	channels, bits := uint32(c.uint(2)), uint32(c.uint(2))
	c.take(8)
	var packet soundPacket
	switch {
	case version == 1 && entriesVersion == 0: // ISO's own version 1 adds no fields
		packet.samples = c.uint32()
		c.take(4)
		packet.sizeBytes = c.uint32()
		c.take(4)
	case version == 2:
		c.take(28)
		packet.sizeBytes, packet.samples = c.uint32(), c.uint32()
	}
	if packet.samples > 0 && packet.sizeBytes > 0 {
		return packet
	}
	if old, ok := oldPackets[format]; ok {
		return soundPacket{old.samples, old.sizeBytes * channels}
	}
	return soundPacket{1, channels * bits / 8}
}

// readStreamDescriptor reads esds, as ISO/IEC 14496-1 defines it.
func (t *Track) readStreamDescriptor(esds []byte) {
	const (
		tagStream, tagDecoder, tagDecoderSpecific = 3, 4, 5
		dependsOnStream, hasURL, hasClockStream   = 0x80, 0x40, 0x20
	)
	c := cursor{data: esds}
	c.take(4)
	if !c.enterDescriptor(tagStream) {
		return
	}
	c.take(2)
	flags := c.uint(1)
	if flags&dependsOnStream != 0 {
		c.take(2)
	}
	if flags&hasURL != 0 {
		c.take(int(c.uint(1)))
	}
	if flags&hasClockStream != 0 {
		c.take(2)
	}
	if !c.enterDescriptor(tagDecoder) {
		return
	}
	if t.Codec = objectTypeNames[c.uint(1)]; t.Codec == "" {
		t.Codec = "unknown"
	}
	c.take(12)
	if c.enterDescriptor(tagDecoderSpecific) {
		t.Config = bytes.Clone(c.data)
	}
}

// enterDescriptor narrows the cursor to the next descriptor, and reports
// whether it has the tag.
func (c *cursor) enterDescriptor(tag uint64) bool {
	found, sizeBytes := c.uint(1), 0
	for range 4 {
		part := c.uint(1)
		if sizeBytes = sizeBytes<<7 | int(part&0x7f); part < 0x80 {
			break
		}
	}
	c.data = c.data[:min(sizeBytes, len(c.data))]
	return found == tag && !c.short
}

func printable(name string) bool {
	return !strings.ContainsFunc(name, func(r rune) bool { return r < ' ' || r > '~' })
}
