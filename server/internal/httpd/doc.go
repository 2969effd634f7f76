// Package httpd serves titles over HTTP. It knows the engine only through
// Lookup, Open and the stream that Open returns.
//
// It does not use http.ServeContent, which would read before it knows the range,
// and answers "bytes=-0" with a 206.
package httpd
