package blockstore

import (
	"cmp"
	"slices"
)

// freeList holds the unused runs, by offset, with neighbours merged.
type freeList struct {
	runs       spans
	totalBytes int64
}

func byOffset(a, b span) int { return cmp.Compare(a.offset, b.offset) }

// newFreeList returns the gaps between the used spans, which it sorts.
func newFreeList(used spans, sizeBytes int64) (freeList, error) {
	slices.SortFunc(used, byOffset)
	var f freeList
	position := int64(superblocksBytes)
	for _, s := range used {
		if s.offset < position {
			return freeList{}, damaged("two extents overlap at byte %d", s.offset)
		}
		f.add(span{position, s.offset - position})
		position = s.end()
	}
	if position > sizeBytes {
		return freeList{}, truncated(sizeBytes, position)
	}
	f.add(span{position, sizeBytes - position})
	return f, nil
}

func truncated(haveBytes, wantBytes int64) error {
	return damaged("truncated to %d bytes from at least %d", haveBytes, wantBytes)
}

func (f *freeList) add(list ...span) {
	for _, s := range list {
		if s.length == 0 {
			continue
		}
		f.totalBytes += s.length
		from, _ := slices.BinarySearchFunc(f.runs, s, byOffset)
		to := from
		if to < len(f.runs) && f.runs[to].offset == s.end() {
			s.length += f.runs[to].length
			to++
		}
		if from > 0 && f.runs[from-1].end() == s.offset {
			from--
			s = span{f.runs[from].offset, f.runs[from].length + s.length}
		}
		f.runs = slices.Replace(f.runs, from, to, s)
	}
}

// take removes spans that each begin a free run.
func (f *freeList) take(list spans) {
	for _, s := range list {
		i, _ := slices.BinarySearchFunc(f.runs, s, byOffset)
		f.totalBytes -= s.length
		if f.runs[i].length == s.length {
			f.runs = slices.Delete(f.runs, i, i+1)
		} else {
			f.runs[i] = span{s.end(), f.runs[i].length - s.length}
		}
	}
}

// bytesFrom returns the length of the run that begins at offset, or 0.
func (f *freeList) bytesFrom(offset int64) int64 {
	if i, ok := slices.BinarySearchFunc(f.runs, span{offset: offset}, byOffset); ok {
		return f.runs[i].length
	}
	return 0
}

// bytesUpTo returns the length of the last run if it ends at end, or 0.
func (f *freeList) bytesUpTo(end int64) int64 {
	if last := len(f.runs) - 1; last >= 0 && f.runs[last].end() == end {
		return f.runs[last].length
	}
	return 0
}

// bestFit picks the smallest run that holds wantBytes, so that small objects
// fill small holes and large runs stay whole. It returns nil if none does.
func bestFit(runs spans, wantBytes int64) spans {
	var best span
	for _, run := range runs {
		if run.length >= wantBytes && (best.length == 0 || run.length < best.length) {
			best = run
		}
	}
	if best.length == 0 {
		return nil
	}
	return spans{{best.offset, wantBytes}}
}

// find picks as few runs as hold wantBytes, or returns nil. All but the last
// are multiples of unitBytes and at least minPieceBytes long.
func (f *freeList) find(wantBytes, unitBytes, minPieceBytes int64) spans {
	if whole := bestFit(f.runs, wantBytes); whole != nil {
		return whole
	}
	largestFirst := slices.Clone(f.runs)
	slices.SortStableFunc(largestFirst, func(a, b span) int { return cmp.Compare(b.length, a.length) })
	var found spans
	for i, run := range largestFirst {
		if run.length >= wantBytes {
			return append(found, bestFit(largestFirst[i:], wantBytes)...)
		}
		pieceBytes := roundDown(run.length, unitBytes)
		if pieceBytes < max(unitBytes, minPieceBytes) {
			break
		}
		found = append(found, span{run.offset, pieceBytes})
		wantBytes -= pieceBytes
	}
	return nil
}
