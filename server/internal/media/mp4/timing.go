package mp4

import (
	"fmt"
	"iter"
	"slices"
	"time"
)

// emptyCueBytes is the size of a text sample that only clears the screen.
const emptyCueBytes = 2

// finish drops what a file of sizeBytes lacks, and puts the rest on the movie's clock.
func (m *Movie) finish(sizeBytes int64) error {
	allowance := sampleAllowance(2 * maxSamples) // edits may show a sample many times
	zero := time.Duration(farthest)
	for _, track := range m.Tracks {
		track.Samples.seal(sizeBytes)
		if err := track.resolveEdits(m, &allowance); err != nil {
			return fmt.Errorf("%w in its edit lists", err)
		}
		if track.Kind != Other && len(track.Edits) > 0 {
			zero = min(zero, track.Edits[0].Start)
		}
	}
	if m.First(Video) == nil {
		if slices.ContainsFunc(m.Tracks, func(t *Track) bool { return t.Kind == Video }) {
			return ErrNoMedia
		}
		return ErrNoVideo
	}
	for _, track := range m.Tracks {
		for i := range track.Edits {
			edit := &track.Edits[i]
			if edit.Start -= zero; track.Kind != Other {
				m.Duration = max(m.Duration, edit.Start+edit.Duration)
			}
		}
	}
	return nil
}

// resolveEdits narrows the edit list to the samples that are there.
func (t *Track) resolveEdits(m *Movie, allowance *sampleAllowance) error {
	if t.Samples.Len() == 0 {
		return nil
	}
	list := t.editList
	if !slices.ContainsFunc(list, func(e listedEdit) bool { return e.mediaTime >= 0 }) {
		list = append(list, listedEdit{mediaTime: min(t.Samples.firstPTS, 0)})
	}
	t.editList = nil
	var start time.Duration
	for i, listed := range list {
		length := time.Duration(rescale(listed.duration, int64(m.timeScale), int64(time.Second)))
		isLast := i == len(list)-1
		end := t.Samples.endPTS
		// The moov of a fragmented file is written before its length is known.
		if openEnded := isLast && (m.fragmented || length == 0 && t.Edits == nil); !openEnded {
			end = min(end, listed.mediaTime+t.ticks(length))
		}
		isPause := listed.mediaTime < 0 && (!isLast || t.Edits != nil)
		if from := max(listed.mediaTime, t.Samples.firstPTS); !isPause && from < end {
			edit := t.newEdit(start+t.duration(from-listed.mediaTime), from, end)
			if err := allowance.spend(int64(edit.end-edit.first) + samplesPerMark); err != nil {
				return err
			}
			t.Edits = append(t.Edits, edit)
		}
		start = min(start+length, farthest)
	}
	return nil
}

// newEdit shows the presentation times from mediaTime up to endTime.
func (t *Track) newEdit(start time.Duration, mediaTime, endTime int64) Edit {
	return Edit{
		Start: start, Duration: t.duration(endTime - mediaTime), MediaTime: mediaTime,
		first: t.Samples.keyBefore(mediaTime),
		end:   t.Samples.Search(endTime - int64(t.Samples.leastCTSOffset)),
	}
}

// keyBefore returns the number of the last key sample that is shown at or
// before pts, or 0 if there is none.
func (t *SampleTable) keyBefore(pts int64) int {
	for end := t.Search(pts - int64(t.leastCTSOffset) + 1); end > 0; {
		begin, found := (end-1)/samplesPerMark*samplesPerMark, -1
		for i, sample := range t.From(begin) {
			if i == end {
				break
			}
			if sample.Key && sample.PTS() <= pts {
				found = i
			}
		}
		if found >= 0 {
			return found
		}
		end = begin
	}
	return 0
}

// edited yields the samples that are decoded for each edit in turn.
func (t *Track) edited() iter.Seq2[*Edit, Sample] {
	return func(yield func(*Edit, Sample) bool) {
		for e := range t.Edits {
			edit := &t.Edits[e]
			for i, sample := range t.Samples.From(edit.first) {
				if i >= edit.end {
					break
				}
				if !yield(edit, sample) {
					return
				}
			}
		}
	}
}

// Deadlines yields, track by track, the play time at which a sample is decoded
// and the offset at which it ends. It leaves out what players read once, at the
// start, and the empty cues that muxers write only when the next cue comes.
func (m *Movie) Deadlines() iter.Seq2[time.Duration, int64] {
	return func(yield func(time.Duration, int64) bool) {
		for _, track := range m.Tracks {
			if track.role == roleReference {
				continue
			}
			for edit, sample := range track.edited() {
				if sample.SizeBytes == 0 || track.role == roleSubtitles && sample.SizeBytes <= emptyCueBytes {
					continue
				}
				// With negative offsets, a frame is decoded before its stated time.
				decoded := sample.DTS + int64(track.Samples.leastCTSOffset)
				due := edit.Start + max(track.duration(decoded-edit.MediaTime), 0)
				if due <= m.Duration && !yield(due, sample.EndBytes()) {
					return
				}
			}
		}
	}
}

// KeyFrames yields the play time and the offset of each key frame of the first
// video track. One that an edit hides, but needs, has the time of the edit.
func (m *Movie) KeyFrames() iter.Seq2[time.Duration, int64] {
	return func(yield func(time.Duration, int64) bool) {
		video := m.First(Video)
		for edit, sample := range video.edited() {
			if !sample.Key || sample.SizeBytes == 0 {
				continue
			}
			into := max(video.duration(sample.PTS()-edit.MediaTime), 0)
			if into < edit.Duration && !yield(edit.Start+into, sample.OffsetBytes) {
				return
			}
		}
	}
}
