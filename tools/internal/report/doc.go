// Package report turns measurements into figures, tables and charts.
//
// Nothing here reads a clock, so equal measurements give equal output. Every
// figure is finite, even of no samples, and so can be written as JSON.
package report
