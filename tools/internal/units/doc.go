// Package units reads and writes sizes, bit rates and times as people write them.
//
// Every type is a flag.Value. A value that is accepted is positive, fits its type, and
// survives a trip through String and Set unchanged. Text that could mean two things, such as
// "1,5G", is refused rather than guessed at.
package units
