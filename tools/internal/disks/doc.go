// Package disks describes typical disks, for runs that have no real one.
//
// A named profile stands for a class of disk and is no measurement. It is valid,
// and is used as a calibrated profile would be.
package disks
