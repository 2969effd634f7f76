package report

import (
	"fmt"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
)

// Lines is a chart with a line for each series.
type Lines struct {
	Labels
	Series []LineSeries
}

// A LineSeries joins its points in order.
type LineSeries struct {
	Name   string
	Points []Point
}

// A Point is one place on a line.
type Point = plotter.XY

// Save implements Chart.
func (l Lines) Save(path string) error {
	const mostMarks = 30 // more would hide the line
	p := l.newPlot()
	var keys []key
	for i, series := range l.Series {
		line, marks, err := plotter.NewLinePoints(plotter.XYs(series.Points))
		if err != nil {
			return fmt.Errorf("line %q: %w", series.Name, err)
		}
		line.Color, line.Width = palette[i%len(palette)], 1.5
		marks.Color, marks.Shape, marks.Radius = line.Color, plotutil.Shape(i), 3.5
		if len(series.Points) > mostMarks {
			marks.Radius = 0
		}
		p.Add(line, marks)
		keys = append(keys, key{series.Name, []plot.Thumbnailer{line, marks}})
	}
	return save(p, keys, path)
}
