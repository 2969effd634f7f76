// Package web makes the pages: the dashboard of the admin port, and the library and player of
// the public one.
//
// Everything is embedded, and is served as it is written. No page has inline script or style,
// or loads anything from another origin, and the Content-Security-Policy holds them to that.
//
// A title's name is only ever text: templates escape it, a URL has it percent-encoded, and
// scripts set it as textContent. Links are relative, so the pages work below a path prefix.
//
// No page admits a viewer, and the size of none grows with the library or the audience.
package web
