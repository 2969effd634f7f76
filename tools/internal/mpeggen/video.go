package mpeggen

import (
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
	"time"
)

type frameIndex int64

const (
	framesPerSecond = 25
	framePeriod     = time.Second / framesPerSecond
	groupFrames     = 12

	videoBufferUnits = 1023 // of 2 KiB: the most that a sequence header can state
)

// Start codes of ISO/IEC 11172-2.
const (
	codePicture     = 0x00
	codeFirstSlice  = 0x01
	codeUserData    = 0xB2
	codeSequence    = 0xB3
	codeSequenceEnd = 0xB7
	codeGroup       = 0xB8
)

// A videoEncoder codes every block as one flat value, and skips the
// macroblocks that have not changed.
type videoEncoder struct {
	scene           *scene
	shown, previous canvas
	groupStart      frameIndex
	filler          *rand.PCG

	// A picture is headers, filler and slice, in that order.
	headers, slice bitWriter
	picture        []byte
}

func newVideoEncoder(o Options) *videoEncoder {
	return &videoEncoder{scene: newScene(o.Seed, o.frames()), filler: rand.NewPCG(o.Seed, uint64(o.bitsPerSecond()))}
}

// encode codes the next frame and returns its size without filler.
func (e *videoEncoder) encode(frame frameIndex) (sizeBytes int) {
	e.previous = e.shown
	e.scene.draw(&e.shown, frame)
	e.headers.data, e.slice.data = e.headers.data[:0], e.slice.data[:0]

	// A key frame borrows bytes from the rest of its group, so the last group
	// is made longer and never shorter.
	key := frame%groupFrames == 0 && frame+groupFrames <= e.scene.frames
	if key {
		e.groupStart = frame
		e.sequenceHeader()
		e.groupHeader(frame)
	}
	e.pictureHeader(frame, key)
	e.headers.startCode(codeUserData)
	e.macroblocks(key)
	if frame == e.scene.frames-1 {
		e.slice.startCode(codeSequenceEnd)
	}
	return len(e.headers.data) + len(e.slice.data)
}

// padded returns the frame last encoded, grown to sizeBytes with filler.
func (e *videoEncoder) padded(sizeBytes int) []byte {
	const highBits = 0x8080808080808080 // so that filler holds no start code
	fillerEnd := sizeBytes - len(e.slice.data)
	picture := e.picture[:0]
	picture = append(picture, e.headers.data...)
	for len(picture) < fillerEnd {
		picture = binary.LittleEndian.AppendUint64(picture, e.filler.Uint64()|highBits)
	}
	picture = append(picture[:fillerEnd], e.slice.data...)
	e.picture = picture
	return picture
}

func (e *videoEncoder) sequenceHeader() {
	const squarePixels, rate25, variableRate = 1, 3, 0x3FFFF
	w := &e.headers
	w.startCode(codeSequence)
	w.put(widthMacroblocks*16, 12)
	w.put(heightMacroblocks*16, 12)
	w.put(squarePixels, 4)
	w.put(rate25, 4)
	w.put(variableRate, 18) // the system stream's rate is constant, its video's only nearly
	w.marker()
	w.put(videoBufferUnits, 10)
	w.put(0, 3) // unconstrained; default quantiser matrices
}

func (e *videoEncoder) groupHeader(frame frameIndex) {
	seconds := int64(frame / framesPerSecond)
	w := &e.headers
	w.startCode(codeGroup)
	w.put(0, 1) // no dropped frames
	w.put(seconds/3600%24, 5)
	w.put(seconds/60%60, 6)
	w.marker()
	w.put(seconds%60, 6)
	w.put(int64(frame%framesPerSecond), 6)
	w.put(0b10, 2) // closed, unbroken
}

func (e *videoEncoder) pictureHeader(frame frameIndex, key bool) {
	const intraCoded, predicted, unknownDelay = 1, 2, 0xFFFF
	w := &e.headers
	w.startCode(codePicture)
	w.put(int64(frame-e.groupStart), 10)
	if key {
		w.put(intraCoded, 3)
		w.put(unknownDelay, 16)
	} else {
		w.put(predicted, 3)
		w.put(unknownDelay, 16)
		w.put(0b0001, 4) // the smallest motion range
	}
	w.put(0, 1) // no extra information
}

// macroblocks codes the picture as one slice.
func (e *videoEncoder) macroblocks(key bool) {
	const last, grey = widthMacroblocks*heightMacroblocks - 1, 128
	w := &e.slice
	w.startCode(codeFirstSlice)
	w.put(0b01000_0, 6) // a quantiser, which flat blocks ignore; no extra information

	intraType := code{0b00011, 5}
	if key {
		intraType = code{1, 1}
	}
	var luma, blue, red uint8
	coded := -1
	for address := range last + 1 {
		row := address / widthMacroblocks
		x, y := address%widthMacroblocks*2, row*2
		blocks := e.shown.macroblock(x, y)
		// A slice cannot begin or end with a skip.
		if !key && address != 0 && address != last && blocks == e.previous.macroblock(x, y) {
			continue
		}
		if address == 0 || address-coded > 1 {
			luma, blue, red = grey, grey, grey
		}
		w.addressIncrement(address - coded)
		coded = address
		w.code(intraType)
		for _, brightness := range blocks {
			w.flatBlock(&lumaSizes, &luma, brightness)
		}
		w.flatBlock(&chromaSizes, &blue, e.scene.tints[row].blue)
		w.flatBlock(&chromaSizes, &red, e.scene.tints[row].red)
	}
	w.align()
}

func (c *canvas) macroblock(x, y int) [4]uint8 {
	return [4]uint8{c[y][x], c[y][x+1], c[y+1][x], c[y+1][x+1]}
}

// A code is an entry in one of the standard's variable-length tables.
type code struct {
	value int64
	width int
}

func (w *bitWriter) code(c code) { w.put(c.value, c.width) }

// The codes for how many bits a block's difference takes.
var (
	lumaSizes   = [9]code{{0b100, 3}, {0b00, 2}, {0b01, 2}, {0b101, 3}, {0b110, 3}, {0xE, 4}, {0x1E, 5}, {0x3E, 6}, {0x7E, 7}}
	chromaSizes = [9]code{{0b00, 2}, {0b01, 2}, {0b10, 2}, {0b110, 3}, {0xE, 4}, {0x1E, 5}, {0x3E, 6}, {0x7E, 7}, {0xFE, 8}}
)

// flatBlock codes value as its difference from predictor, which it updates.
func (w *bitWriter) flatBlock(sizes *[9]code, predictor *uint8, value uint8) {
	const endOfBlock = 0b10
	difference := int64(value) - int64(*predictor)
	*predictor = value
	size := bits.Len64(uint64(max(difference, -difference)))
	if difference < 0 {
		difference += 1<<size - 1
	}
	w.put((sizes[size].value<<size|difference)<<2|endOfBlock, sizes[size].width+size+2)
}

func (w *bitWriter) addressIncrement(increment int) {
	for ; increment > 33; increment -= 33 {
		w.put(0b1000, 11) // escape
	}
	// The standard's table, in runs of equal width whose codes count down.
	switch n := int64(increment); {
	case n == 1:
		w.put(1, 1)
	case n <= 7:
		w.put(3-n%2, 2+increment/2)
	case n <= 9:
		w.put(15-n, 7)
	case n <= 15:
		w.put(21-n, 8)
	case n <= 21:
		w.put(39-n, 10)
	default:
		w.put(57-n, 11)
	}
}
