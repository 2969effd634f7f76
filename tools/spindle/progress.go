package main

import (
	"io"
	"os"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/term"
)

const (
	// shareSteps is the length of a bar that shows a share of the work.
	shareSteps = 1000
	// labelRunes leaves room for the bar on a narrow terminal.
	labelRunes = 32
)

// progress is a bar on stderr that vanishes when closed. Unless stderr is a terminal, it
// shows nothing.
type progress struct {
	display *mpb.Progress
	bar     *mpb.Bar
}

func newProgress(label string, total int64, figures decor.Decorator) progress {
	if !term.IsTerminal(int(os.Stderr.Fd())) {
		return progress{}
	}
	if runes := []rune(label); len(runes) > labelRunes {
		label = "…" + string(runes[len(runes)-labelRunes+1:])
	}
	display := mpb.New(mpb.WithOutput(os.Stderr))
	return progress{display, display.AddBar(total,
		mpb.BarRemoveOnComplete(),
		mpb.PrependDecorators(decor.Name(printable(label))),
		mpb.AppendDecorators(figures, decor.Name("  "), decor.AverageETA(decor.ET_STYLE_GO)),
	)}
}

func newByteProgress(label string, totalBytes int64) progress {
	return newProgress(label, totalBytes, decor.CountersKibiByte("% .1f / % .1f"))
}

func newShareProgress(label string) progress {
	return newProgress(label, shareSteps, decor.Percentage())
}

// Write counts bytes, for io.TeeReader and io.MultiWriter.
func (p progress) Write(bytes []byte) (int, error) {
	if p.bar != nil {
		p.bar.IncrBy(len(bytes))
	}
	return len(bytes), nil
}

func (p progress) writer(w io.Writer) io.Writer { return io.MultiWriter(w, p) }

func (p progress) setShare(done float64) {
	if p.bar != nil {
		p.bar.SetCurrent(int64(done * shareSteps))
	}
}

func (p progress) close() {
	if p.bar != nil {
		p.bar.Abort(true)
		p.display.Wait()
	}
}
