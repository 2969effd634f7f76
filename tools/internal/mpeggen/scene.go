package mpeggen

import "math"

const (
	widthMacroblocks  = 22
	heightMacroblocks = 18
	widthBlocks       = 2 * widthMacroblocks
	heightBlocks      = 2 * heightMacroblocks

	white = 235
)

// A canvas holds one brightness for each block of 8x8 pixels.
type canvas [heightBlocks][widthBlocks]uint8

// A tint is the colour of a row of macroblocks, which never changes.
type tint struct{ blue, red uint8 }

// A scene draws a title's frames.
type scene struct {
	background canvas
	tints      [heightMacroblocks]tint
	frames     frameIndex
}

func newScene(seed uint64, frames frameIndex) *scene {
	// Steps of the golden ratio keep the hues of nearby seeds far apart.
	const goldenStep, hues = 0x9E3779B97F4A7C15, 12
	wheel := [hues]tint{
		{176, 128}, {170, 152}, {152, 170}, {128, 176}, {104, 170}, {86, 152},
		{80, 128}, {86, 104}, {104, 86}, {128, 80}, {152, 86}, {170, 104},
	}
	hue := seed * goldenStep / (math.MaxUint64/hues + 1)
	bandHue := (hue + 1 + seed%(hues-1)) % hues

	s := &scene{frames: frames}
	s.background.fill(0, 0, widthBlocks, heightBlocks, 90)
	for row := range s.tints {
		s.tints[row] = wheel[hue]
		if row >= 11 && row < 15 { // the square's lane
			s.tints[row] = wheel[bandHue]
		}
	}
	return s
}

func (s *scene) draw(c *canvas, frame frameIndex) {
	*c = s.background
	c.clock(frame)

	const squareBlocks, travel = 4, widthBlocks - 4
	left := int(frame % (2 * travel))
	c.fill(min(left, 2*travel-left), 24, squareBlocks, squareBlocks, white)

	c.fill(0, heightBlocks-1, int((frame+1)*widthBlocks/s.frames), 1, white) // progress
}

func (c *canvas) fill(left, top, width, height int, brightness uint8) {
	for y := top; y < top+height; y++ {
		for x := left; x < left+width; x++ {
			c[y][x] = brightness
		}
	}
}

// digitGlyphs are 3 cells wide and 5 high: an octal digit for each row.
var digitGlyphs = [10]uint16{0o75557, 0o26227, 0o71747, 0o71717, 0o55711, 0o74717, 0o74757, 0o71111, 0o75757, 0o75717}

// clock draws the play time as H:MM:SS.T, centred.
func (c *canvas) clock(frame frameIndex) {
	const top, colon, point = 6, 0o02020, 0o00002
	seconds := int(frame / framesPerSecond)
	hours := seconds / 3600

	left := 7
	glyph := func(cells uint16, advance int) {
		for cell := range 15 {
			if cells>>(14-cell)&1 != 0 {
				c.fill(left+cell%3, top+cell/3*2, 1, 2, white)
			}
		}
		left += advance
	}
	digit := func(value int) { glyph(digitGlyphs[value%10], 4) }
	mark := func(cells uint16) { left--; glyph(cells, 3) }

	switch {
	case hours >= 100:
		left -= 4
		digit(hours / 100)
		digit(hours / 10)
	case hours >= 10:
		left -= 2
		digit(hours / 10)
	}
	digit(hours)
	for _, part := range [...]int{seconds / 60 % 60, seconds % 60} {
		mark(colon)
		digit(part / 10)
		digit(part)
	}
	mark(point)
	digit(int(frame % framesPerSecond * 10 / framesPerSecond))
}
