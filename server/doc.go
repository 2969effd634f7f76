// Package server is Spindle for programs that embed it.
//
// A [Library] is the titles of one or more stores. A [Server] plays them: in
// process through [Server.Open], and over HTTP through [Server.Handler].
//
// # The promise
//
// If the disk keeps to its measured profile and the viewer takes bytes as they
// are offered, every byte of an admitted stream is handed over before its play
// time, whatever other viewers do. A viewer who cannot be promised this is
// refused at once with a [Refusal].
//
// A viewer who stops taking bytes is parked, and gives back its disk time and
// memory. Resuming and seeking go before newcomers and may use a reserve, which
// is a priority and not a promise.
package server
