package mp4

import (
	"bytes"
	"cmp"
	"compress/zlib"
	"errors"
	"fmt"
	"io"
	"slices"

	gomp4 "github.com/abema/go-mp4"
)

// trackHeaders is what a cut repeats of a track's boxes.
type trackHeaders struct {
	track          gomp4.Tkhd
	media          gomp4.Mdhd
	handler        []byte // the body of hdlr
	mediaInfo      []byte // the boxes in minf, but for stbl
	entriesVersion uint8  // of stsd
}

// A listedEdit is a row of elst.
type listedEdit struct {
	duration  int64 // in the movie's ticks
	mediaTime int64 // negative for a pause
}

// parseMoov reads the body of a moov box, and keeps no reference to it. It
// takes the samples that it finds out of the allowance.
func parseMoov(moov []byte, allowance *sampleAllowance) (*Movie, error) {
	moov, err := decompress(moov)
	if err != nil {
		return nil, err
	}
	var header gomp4.Mvhd
	if err := unmarshal(find(moov, "mvhd"), &header); err != nil {
		return nil, err
	}
	movie := &Movie{timeScale: max(header.Timescale, 1)}
	chapterIDs, seen := map[uint32]bool{}, 0
	for child := range boxes(moov) {
		if child.name != "trak" {
			continue
		}
		if seen++; seen > maxTracks {
			return nil, fmt.Errorf("%w: more than %d tracks", ErrLimit, maxTracks)
		}
		track := new(Track)
		if err := track.parse(child.body, movie.timeScale, allowance); err != nil {
			if track.Kind == Other && !errors.Is(err, ErrLimit) {
				continue // players do without it too
			}
			return nil, fmt.Errorf("%w (track %d)", err, seen)
		}
		movie.Tracks = append(movie.Tracks, track)
		for ids := (cursor{data: find(child.body, "tref", "chap")}); ids.more() && len(chapterIDs) < maxTracks; {
			chapterIDs[ids.uint32()] = true
		}
	}
	if err := movie.readFragmentDefaults(find(moov, "mvex")); err != nil {
		return nil, err
	}
	for _, track := range movie.Tracks {
		isCover := (track.Codec == "mjpeg" || track.Codec == "png") && track.Samples.Len() == 1 && !movie.fragmented
		if isCover || chapterIDs[track.ID] && track.Kind != Audio {
			track.Kind, track.role = Other, roleReference
		}
	}
	return movie, nil
}

// decompress unpacks the compressed index of early QuickTime files.
func decompress(moov []byte) ([]byte, error) {
	c := cursor{data: find(moov, "cmov", "cmvd")}
	if !c.more() {
		return moov, nil
	}
	sizeBytes := int64(c.uint32())
	if sizeBytes > maxIndexBytes {
		return nil, errBoxTooLarge("moov", maxIndexBytes)
	}
	reader, err := zlib.NewReader(bytes.NewReader(c.data))
	if err == nil {
		moov, err = io.ReadAll(io.LimitReader(reader, sizeBytes))
	}
	if err != nil {
		return nil, fmt.Errorf("%w: box cmov: %w", ErrDamaged, err)
	}
	return find(moov, "moov"), nil
}

func errBoxTooLarge(name string, limitBytes int64) error {
	return fmt.Errorf("%w: a %s box of more than %d MiB", ErrLimit, name, limitBytes>>20)
}

func (m *Movie) readFragmentDefaults(mvex []byte) error {
	m.fragmented = mvex != nil
	seen := 0
	for child := range boxes(mvex) {
		if child.name != "trex" || seen == maxTracks {
			continue
		}
		seen++
		var trex gomp4.Trex
		if err := unmarshal(child.body, &trex); err != nil {
			return err
		}
		if track := m.trackByID(trex.TrackID); track != nil {
			track.defaults = sampleDefaults{
				entry: trex.DefaultSampleDescriptionIndex, duration: trex.DefaultSampleDuration,
				sizeBytes: trex.DefaultSampleSize, flags: trex.DefaultSampleFlags,
			}
		}
	}
	return nil
}

func (m *Movie) trackByID(id uint32) *Track {
	if i := slices.IndexFunc(m.Tracks, func(t *Track) bool { return t.ID == id }); i >= 0 {
		return m.Tracks[i]
	}
	return nil
}

func (t *Track) parse(trak []byte, movieTimeScale uint32, allowance *sampleAllowance) error {
	mdia := find(trak, "mdia")
	t.readHandler(find(mdia, "hdlr"))
	if err := cmp.Or(unmarshal(find(trak, "tkhd"), &t.headers.track), unmarshal(find(mdia, "mdhd"), &t.headers.media)); err != nil {
		return err
	}
	t.ID, t.TimeScale = t.headers.track.TrackID, cmp.Or(t.headers.media.Timescale, movieTimeScale)
	minf := find(mdia, "minf")
	for child := range boxes(minf) {
		if child.name != "stbl" {
			t.headers.mediaInfo = append(t.headers.mediaInfo, child.whole...)
		}
	}
	stbl := find(minf, "stbl")
	packet, err := t.readEntries(find(stbl, "stsd"))
	if err != nil {
		return err
	}
	if err := t.readEditList(find(trak, "edts", "elst")); err != nil {
		return err
	}
	if refersToOtherFiles(find(minf, "dinf", "dref")) {
		return nil
	}
	return t.readSamples(stbl, packet, allowance)
}

func (t *Track) readHandler(hdlr []byte) {
	t.headers.handler = bytes.Clone(hdlr)
	c := cursor{data: hdlr}
	c.take(8)
	switch string(c.take(4)) {
	case "vide":
		t.Kind = Video
	case "soun":
		t.Kind = Audio
	case "text", "sbtl", "subt", "subp", "clcp":
		t.role = roleSubtitles
	case "tmcd":
		t.role = roleReference
	}
}

func (t *Track) readEntries(stsd []byte) (packet soundPacket, err error) {
	c := cursor{data: stsd}
	t.headers.entriesVersion, _ = c.versionAndFlags()
	count := c.uint(4)
	for entry := range boxes(c.data) {
		switch {
		case uint64(len(t.entries)) == count:
			continue
		case len(t.entries) == maxEntries:
			return packet, errTooManyEntries
		case t.entries == nil:
			packet = t.describe(entry)
		}
		t.entries = append(t.entries, bytes.Clone(entry.whole))
	}
	if t.entries == nil {
		return packet, fmt.Errorf("%w: box stsd is missing or empty", ErrDamaged)
	}
	t.SampleEntry = t.entries[0]
	return packet, nil
}

var errTooManyEntries = fmt.Errorf("%w: more than %d sample entries in a track", ErrLimit, maxEntries)

// entryIndex turns the file's number of a sample entry into an index of entries.
func (t *Track) entryIndex(number uint32) uint16 {
	if number == 0 || number > uint32(len(t.entries)) {
		return 0
	}
	return uint16(number - 1)
}

func (t *Track) readEditList(elst []byte) error {
	fieldBytes := 4
	if len(elst) > 0 && elst[0] == 1 {
		fieldBytes = 8
	}
	rowBytes := 2*fieldBytes + 4
	table := rows(elst, rowBytes)
	if len(table.data)/rowBytes > maxEdits {
		return fmt.Errorf("%w: more than %d edits in a track", ErrLimit, maxEdits)
	}
	for table.more() {
		duration, mediaTime := table.uint(fieldBytes), int64(table.uint(fieldBytes))
		if fieldBytes == 4 {
			mediaTime = int64(int32(mediaTime))
		}
		table.take(4) // the rate, which few players obey
		t.editList = append(t.editList, listedEdit{int64(min(duration, farthest)), min(mediaTime, farthest)})
	}
	return nil
}

// refersToOtherFiles reports whether every data reference names another file,
// as in a QuickTime reference movie.
func refersToOtherFiles(dref []byte) bool {
	const selfContained = 1
	c := cursor{data: dref}
	c.take(8)
	elsewhere := false
	for reference := range boxes(c.data) {
		fields := cursor{data: reference.body}
		if _, flags := fields.versionAndFlags(); flags&selfContained != 0 || len(fields.data) <= 1 {
			return false
		}
		elsewhere = true
	}
	return elsewhere
}
