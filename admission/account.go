package admission

import "slices"

type amount interface{ ~int32 | ~int64 }

// An account is one resource over the coming rounds. Index 0 is the current round.
type account[T amount] struct {
	budget   T
	promised []T
	delta    []T // the change under review, as far as it has been drawn
}

func (a *account[T]) at(i int) T {
	if i < 0 || i >= len(a.promised) {
		return 0
	}
	return a.promised[i]
}

// usable returns the budget less a share of it, or less an amount if that is more.
func (a *account[T]) usable(reserve float64, least T) T {
	return a.budget - max(T(float64(a.budget)*reserve+0.5), least)
}

func (a *account[T]) advance() {
	if len(a.promised) > 0 {
		a.promised = a.promised[1:]
	}
}

func (a *account[T]) peak() T {
	if len(a.promised) == 0 {
		return 0
	}
	return slices.Max(a.promised)
}

func (a *account[T]) draft(first, last int) []T {
	a.delta = padded(a.delta, last)
	a.promised = padded(a.promised, last)
	return a.delta[first:last]
}

// overdrawn finds the first round from first on that the draft pushes past limit.
func (a *account[T]) overdrawn(first int, limit T) (index int, found bool) {
	if first >= len(a.delta) {
		return 0, false
	}
	delta := a.delta[first:]
	promised := a.promised[first:][:len(delta)]
	for i, more := range delta {
		if promised[i]+more > limit && more > 0 {
			return first + i, true
		}
	}
	return 0, false
}

// relief estimates in how many rounds the draft's demand at index would fit.
// Staggered reads leave single rounds empty, so it takes a calm stretch.
func (a *account[T]) relief(index int, limit T) Round {
	const calmRounds, horizonRounds = 16, 120
	room, calm := limit-a.delta[index], 0
	for i := index + 1; i < index+horizonRounds; i++ {
		if a.at(i) > room {
			calm = 0
		} else if calm++; calm == calmRounds {
			return Round(i - calmRounds + 1 - index)
		}
	}
	return horizonRounds
}

// settle ends the review, and books the draft if it was accepted.
func (a *account[T]) settle(accepted bool) {
	if accepted {
		promised := a.promised[:len(a.delta)]
		for i, more := range a.delta {
			promised[i] += more
		}
	}
	a.delta = a.delta[:0]
}

func padded[T amount](row []T, length int) []T {
	have := len(row)
	if have >= length {
		return row
	}
	if cap(row) < length {
		// Rounds fall off the front, so leave room for many more at the back.
		row = append(make([]T, 0, 2*length+1024), row...)
	}
	row = row[:length]
	clear(row[have:])
	return row
}
