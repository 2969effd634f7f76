package report

import (
	"image/color"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// Bars is a chart with a group of bars for each name in Groups.
type Bars struct {
	Labels
	Groups []string
	Series []BarSeries
}

// A BarSeries has one bar in each group, in order.
type BarSeries struct {
	Name string
	Bars []Bar
}

// A Bar has an error bar if Margin is set, and Note written above it.
type Bar struct {
	Value, Margin float64
	Note          string
	// Absent gives its room to the rest of the group.
	Absent bool
}

// Save implements Chart.
func (b Bars) Save(path string) error {
	p := b.newPlot()
	p.Add(barPlotter(b))
	if len(b.Groups) > 0 {
		p.NominalX(b.Groups...)
	}
	var keys []key
	for i, series := range b.Series {
		if len(b.Series) > 1 {
			keys = append(keys, key{series.Name, []plot.Thumbnailer{swatch(palette[i%len(palette)])}})
		}
	}
	return save(p, keys, path)
}

// barPlotter sizes bars by the axis, where plotter.BarChart needs a width in points, so
// that any number of them fits and error bars and notes find their places.
type barPlotter Bars

func (b barPlotter) DataRange() (xMin, xMax, yMin, yMax float64) {
	for _, series := range b.Series {
		for _, bar := range series.Bars {
			yMax = max(yMax, bar.Value+bar.Margin)
		}
	}
	return -0.5, float64(len(b.Groups)) - 0.5, 0, yMax
}

func (b barPlotter) Plot(c draw.Canvas, p *plot.Plot) {
	x, y := p.Transforms(&c)
	width := 0.8 / float64(max(len(b.Series), 2))
	whisker := draw.LineStyle{Color: color.Black, Width: 1}
	note := p.X.Tick.Label
	note.Font, note.YAlign = sans(10), draw.YBottom
	for group := range b.Groups {
		var shown []int
		for i, series := range b.Series {
			if group < len(series.Bars) && !series.Bars[group].Absent {
				shown = append(shown, i)
			}
		}
		for place, i := range shown {
			bar := b.Series[i].Bars[group]
			left := float64(group) + width*(float64(place)-float64(len(shown))/2)
			middle, low, high := x(left+width/2), y(max(bar.Value-bar.Margin, 0)), y(bar.Value+bar.Margin)
			fill(c, palette[i%len(palette)], vg.Rectangle{
				Min: vg.Point{X: x(left), Y: y(0)}, Max: vg.Point{X: x(left + width), Y: y(bar.Value)},
			})
			if bar.Margin > 0 {
				c.StrokeLine2(whisker, middle, low, middle, high)
				c.StrokeLine2(whisker, middle-4, low, middle+4, low)
				c.StrokeLine2(whisker, middle-4, high, middle+4, high)
			}
			c.FillText(note, vg.Point{X: middle, Y: high + 3}, bar.Note)
		}
	}
}

type swatch color.RGBA

func (s swatch) Thumbnail(c *draw.Canvas) { fill(*c, color.RGBA(s), c.Rectangle) }

func fill(c draw.Canvas, shade color.Color, area vg.Rectangle) {
	c.SetColor(shade)
	c.Fill(area.Path())
}
