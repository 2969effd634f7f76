package report

import (
	"image/color"
	"math"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
)

const chartWidth, chartHeight = 10 * vg.Inch, 5.5 * vg.Inch

// palette is Okabe and Ito's, which stays distinct under colour blindness.
var palette = []color.RGBA{
	{0x00, 0x72, 0xb2, 0xff}, {0xe6, 0x9f, 0x00, 0xff}, {0x00, 0x9e, 0x73, 0xff}, {0xcc, 0x79, 0xa7, 0xff},
	{0x56, 0xb4, 0xe9, 0xff}, {0xd5, 0x5e, 0x00, 0xff}, {0x55, 0x55, 0x55, 0xff},
}

// A Chart can be written as a picture. Its vertical axis starts at zero.
type Chart interface {
	// Save writes a file in the format that path's extension names.
	Save(path string) error
}

// Labels are the words around a chart.
type Labels struct{ Title, X, Y string }

func (l Labels) newPlot() *plot.Plot {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = l.Title, l.X, l.Y
	p.Title.TextStyle.Font, p.Title.Padding = sans(15), 12
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Label.TextStyle.Font, axis.Label.Padding = sans(12), 8
		axis.Tick.Label.Font, axis.Tick.Marker = sans(11), plot.TickerFunc(roundTicks)
	}
	p.Legend.TextStyle.Font, p.Legend.Padding = sans(11), 3
	p.Legend.Top, p.Legend.Left, p.Legend.XOffs = true, true, 8
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, color.Gray{Y: 0xe0}
	p.Add(grid)
	return p
}

// save leaves room above the data for a legend of so many rows.
func save(p *plot.Plot, legendRows int, path string) error {
	if !(p.Y.Max > 0) {
		p.Y.Max = 1
	}
	p.Y.Min, p.Y.Max = 0, p.Y.Max/(0.92-0.05*float64(min(legendRows, 8)))
	return p.Save(chartWidth, chartHeight, path)
}

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

// roundTicks marks multiples of 1, 2 or 5 times a power of ten.
func roundTicks(from, to float64) []plot.Tick {
	const mostTicks = 9
	power := math.Floor(math.Log10((to - from) / mostTicks))
	step := math.Pow(10, power)
	for _, factor := range []float64{2, 2.5, 2} {
		if (to-from)/step > mostTicks {
			step *= factor
		}
	}
	decimals := max(0, -int(math.Floor(math.Log10(step)+1e-9)))
	var ticks []plot.Tick
	for n := math.Ceil(from / step); n*step <= to; n++ {
		ticks = append(ticks, plot.Tick{Value: n * step, Label: strconv.FormatFloat(n*step, 'f', decimals, 64)})
	}
	return ticks
}
