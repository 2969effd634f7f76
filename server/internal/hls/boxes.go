package hls

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	gomp4 "github.com/abema/go-mp4"

	"github.com/spindle-vod/spindle/server/internal/media"
	"github.com/spindle-vod/spindle/server/internal/media/mp4"
)

const (
	boxHeaderBytes = 8
	fixedOne       = 1 << 16 // 1.0 in 16.16 bits

	// The fields that a trun has, and the flags of its samples (ISO/IEC 14496-12, 8.8).
	trunOffset, trunDuration, trunSize, trunFlags, trunComposition = 0x1, 0x100, 0x200, 0x400, 0x800
	keySample, dependentSample                                     = 0x0200_0000, 0x0101_0000
)

var upright = [9]int32{0: fixedOne, 4: fixedOne, 8: 1 << 30}

func box(fields gomp4.IImmutableBox, children ...[]byte) []byte {
	var body bytes.Buffer
	if _, err := gomp4.Marshal(&body, fields, gomp4.Context{}); err != nil {
		panic(err) // only a mistake in this file can cause it
	}
	return rawBox(fields.GetType(), append([][]byte{body.Bytes()}, children...)...)
}

func rawBox(kind gomp4.BoxType, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	return append(boxHeader(kind, int64(len(body))), body...)
}

func boxHeader(kind gomp4.BoxType, bodyBytes int64) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(boxHeaderBytes+bodyBytes)), kind[:]...)
}

func flags(bits uint32) gomp4.FullBox {
	return gomp4.FullBox{Flags: [3]byte{byte(bits >> 16), byte(bits >> 8), byte(bits)}}
}

// readTrackHeaders finds, by track ID, the boxes that say how a picture is turned
// and stretched. It does without those that it cannot parse, but fails if a read
// does: the answer must be the same every time.
func readTrackHeaders(file io.ReaderAt, sizeBytes int64) (map[uint32]*gomp4.Tkhd, error) {
	headers, watched := map[uint32]*gomp4.Tkhd{}, &watchedReader{file: file}
	r := io.NewSectionReader(watched, 0, sizeBytes)
	for {
		info, err := gomp4.ReadBoxInfo(r)
		if err != nil || info.Size < boxHeaderBytes || info.Size > uint64(sizeBytes) {
			break
		}
		if info.Type == gomp4.BoxTypeMoov() {
			found, _ := gomp4.ExtractBoxWithPayload(r, info, gomp4.BoxPath{gomp4.BoxTypeTrak(), gomp4.BoxTypeTkhd()})
			for _, b := range found {
				if header, ok := b.Payload.(*gomp4.Tkhd); ok {
					headers[header.TrackID] = header
				}
			}
			break
		}
		if _, err := info.SeekToEnd(r); err != nil {
			break
		}
	}
	return headers, watched.err
}

// A watchedReader remembers a read that failed.
type watchedReader struct {
	file io.ReaderAt
	err  error
}

func (w *watchedReader) ReadAt(p []byte, offset int64) (int, error) {
	n, err := w.file.ReadAt(p, offset)
	if err != nil && !errors.Is(err, io.EOF) {
		w.err = err
	}
	return n, err
}

// initSection describes the tracks, with no samples and no duration (RFC 8216, section 3.3).
func initSection(tracks []*track, headers map[uint32]*gomp4.Tkhd) ([]byte, error) {
	var traks, defaults [][]byte
	for _, t := range tracks {
		trak, err := trackBox(t, headers[t.ID])
		if err != nil {
			return nil, err
		}
		traks = append(traks, trak)
		defaults = append(defaults, box(&gomp4.Trex{TrackID: t.id, DefaultSampleDescriptionIndex: 1}))
	}
	brand := [4]byte{'i', 's', 'o', '6'}
	return slices.Concat(
		box(&gomp4.Ftyp{MajorBrand: brand, CompatibleBrands: []gomp4.CompatibleBrandElem{{CompatibleBrand: brand}}}),
		box(&gomp4.Moov{},
			box(&gomp4.Mvhd{Timescale: 1000, Rate: fixedOne, Volume: 1 << 8, Matrix: upright, NextTrackID: uint32(len(tracks) + 1)}),
			slices.Concat(traks...), box(&gomp4.Mvex{}, defaults...)),
	), nil
}

func trackBox(t *track, original *gomp4.Tkhd) ([]byte, error) {
	const enabledInMovie = 3
	header := &gomp4.Tkhd{FullBox: flags(enabledInMovie), TrackID: t.id, Matrix: upright}
	handler, mediaHeader, entry := "vide", box(&gomp4.Vmhd{FullBox: flags(1)}), t.SampleEntry
	switch {
	case t.Kind == mp4.Audio:
		handler, mediaHeader, header.Volume = "soun", box(&gomp4.Smhd{}), 1<<8
		if entry = soundEntry(t.Track); entry == nil {
			return nil, unsupportedError(fmt.Sprintf("its %s sound lacks a decoder configuration", t.Codec))
		}
	case original != nil:
		header.Matrix, header.Width, header.Height = original.Matrix, original.Width, original.Height
	default:
		header.Width, header.Height = uint32(t.Width*fixedOne), uint32(t.Height*fixedOne)
	}
	undetermined := [3]byte{'u' - 0x60, 'n' - 0x60, 'd' - 0x60}
	return box(&gomp4.Trak{}, box(header), box(&gomp4.Mdia{},
		box(&gomp4.Mdhd{Timescale: t.TimeScale, Language: undetermined}),
		box(&gomp4.Hdlr{HandlerType: [4]byte([]byte(handler))}),
		box(&gomp4.Minf{}, mediaHeader,
			box(&gomp4.Dinf{}, box(&gomp4.Dref{EntryCount: 1}, box(&gomp4.Url{FullBox: flags(gomp4.UrlSelfContained)}))),
			box(&gomp4.Stbl{}, box(&gomp4.Stsd{EntryCount: 1}, entry),
				box(&gomp4.Stts{}), box(&gomp4.Stsc{}), box(&gomp4.Stsz{}), box(&gomp4.Stco{}))),
	)), nil
}

// soundEntry returns a track's sample entry in the ISO form, or nil if it is
// damaged. QuickTime's longer forms, which browsers refuse, wrap the same
// configuration box.
func soundEntry(t *mp4.Track) []byte {
	const (
		versionAt, channelsAt, rateAt, isoBytes = 16, 24, 32, 36
		version2RateAt, version2ChannelsAt      = 40, 48
	)
	entry, order := t.SampleEntry, binary.BigEndian
	if len(entry) < isoBytes {
		return nil
	}
	fields := &gomp4.AudioSampleEntry{
		SampleEntry:  gomp4.SampleEntry{DataReferenceIndex: 1},
		ChannelCount: order.Uint16(entry[channelsAt:]), SampleSize: 16, SampleRate: order.Uint32(entry[rateAt:]),
	}
	if order.Uint16(entry[versionAt:]) == 2 && len(entry) >= version2ChannelsAt+4 {
		fields.ChannelCount, fields.SampleRate = uint16(order.Uint32(entry[version2ChannelsAt:])), 0
		if rate := math.Float64frombits(order.Uint64(entry[version2RateAt:])); rate > 0 && rate < fixedOne {
			fields.SampleRate = uint32(rate) * fixedOne
		}
	}
	kind, configKind := "mp4a", "esds"
	switch media.Codec(t.Codec) {
	case media.AC3:
		kind, configKind = "ac-3", "dac3"
	case media.EAC3:
		kind, configKind = "ec-3", "dec3"
	}
	config := findBox(entry[isoBytes:], configKind)
	if config == nil && media.Codec(t.Codec) == media.MP3 {
		config = mp3Config()
	}
	if config == nil {
		return nil
	}
	fields.SetType(gomp4.BoxTypeMp4a()) // all three have the same fields
	return rawBox(gomp4.StrToBoxType(kind), box(fields)[boxHeaderBytes:], config)
}

// findBox looks for a box at any depth.
func findBox(data []byte, kind string) []byte {
	at := bytes.Index(data, []byte(kind)) - 4
	if at < 0 {
		return nil
	}
	size := int64(binary.BigEndian.Uint32(data[at:]))
	if size < boxHeaderBytes || size > int64(len(data)-at) {
		return nil
	}
	return data[at:][:size]
}

func mp3Config() []byte {
	// go-mp4 writes a descriptor's size in four bytes.
	const mpeg1Audio, audioStream, headerBytes, streamBytes, decoderBytes = 0x6b, 5, 5, 3, 13
	return box(&gomp4.Esds{Descriptors: []gomp4.Descriptor{
		{Tag: gomp4.ESDescrTag, Size: streamBytes + headerBytes + decoderBytes + headerBytes + 1, ESDescriptor: &gomp4.ESDescriptor{}},
		{Tag: gomp4.DecoderConfigDescrTag, Size: decoderBytes, DecoderConfigDescriptor: &gomp4.DecoderConfigDescriptor{
			ObjectTypeIndication: mpeg1Audio, StreamType: audioStream, Reserved: true,
		}},
		{Tag: gomp4.SLConfigDescrTag, Size: 1, Data: []byte{2}},
	}})
}

// fragmentHead returns a moof, and the header of an mdat that holds the samples
// in the order given.
func fragmentHead(number int, tracks []*track, samples []trackSample, dataBytes int64) []byte {
	runs := make([][]*gomp4.Trun, len(tracks))
	firstDTS := make([]int64, len(tracks))
	for i, t := range tracks {
		runs[i], firstDTS[i] = runsOf(t, samples)
	}
	moof := func() []byte {
		children := [][]byte{box(&gomp4.Mfhd{SequenceNumber: uint32(number + 1)})}
		for i, t := range tracks {
			if len(runs[i]) > 0 {
				children = append(children, trackFragment(t, firstDTS[i], runs[i]))
			}
		}
		return box(&gomp4.Moof{}, children...)
	}
	// Offsets count from the start of the moof, whose size they do not change.
	headBytes := int32(len(moof()) + boxHeaderBytes)
	for _, run := range slices.Concat(runs...) {
		run.DataOffset += headBytes
	}
	return append(moof(), boxHeader(gomp4.BoxTypeMdat(), dataBytes)...)
}

func trackFragment(t *track, firstDTS int64, runs []*gomp4.Trun) []byte {
	children := [][]byte{
		box(&gomp4.Tfhd{FullBox: flags(gomp4.TfhdDefaultBaseIsMoof), TrackID: t.id}),
		box(&gomp4.Tfdt{FullBox: gomp4.FullBox{Version: 1}, BaseMediaDecodeTimeV1: uint64(firstDTS + t.shiftTicks)}),
	}
	for _, run := range runs {
		children = append(children, box(run))
	}
	return box(&gomp4.Traf{}, children...)
}

// runsOf returns a run for each stretch of one track's samples, with offsets
// that count from the first of all the samples.
func runsOf(t *track, samples []trackSample) (runs []*gomp4.Trun, firstDTS int64) {
	var offsetBytes int32
	var lastDTS int64
	for i, s := range samples {
		at := offsetBytes
		if offsetBytes += int32(s.SizeBytes); s.track != t {
			continue
		}
		if len(runs) == 0 {
			firstDTS = s.DTS
		} else if entries := runs[len(runs)-1].Entries; s.DTS > lastDTS {
			// A fragmented file may have gaps, which only a duration can express.
			entries[len(entries)-1].SampleDuration = uint32(min(s.DTS-lastDTS, math.MaxUint32))
		}
		if lastDTS = s.DTS; i == 0 || samples[i-1].track != t {
			runs = append(runs, &gomp4.Trun{FullBox: flags(trunOffset | trunDuration | trunSize | trunFlags | trunComposition), DataOffset: at})
		}
		entry := gomp4.TrunEntry{
			SampleDuration: s.Duration, SampleSize: s.SizeBytes, SampleFlags: dependentSample,
			SampleCompositionTimeOffsetV0: uint32(s.CTSOffset + t.liftTicks),
		}
		if s.Key || t.Kind == mp4.Audio {
			entry.SampleFlags = keySample
		}
		run := runs[len(runs)-1]
		run.Entries, run.SampleCount = append(run.Entries, entry), run.SampleCount+1
	}
	return runs, firstDTS
}
