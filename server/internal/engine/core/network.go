package core

import "github.com/spindle-vod/spindle/admission"

// A share is a viewer's demand on the network: in every round, the bytes that
// play in it. Shares are booked only when the network has a limit.
type share struct {
	timeline           *Timeline
	since, clock       Round
	fromBytes, toBytes int64
}

// due returns how far the viewer has been sent when round r ends.
func (s *share) due(r Round) int64 {
	if r <= s.since {
		return s.fromBytes
	}
	return min(max(s.timeline.playBytes(r-s.clock+1), s.fromBytes), s.toBytes)
}

// End implements admission.Curve.
func (s *share) End() Round {
	return max(s.clock+s.timeline.roundsWithin(s.toBytes-1), s.since+1) + 1
}

// Draw implements admission.Curve.
func (s *share) Draw(sheet *admission.Sheet) {
	row, sent := sheet.Network(), s.due(sheet.From-1)
	for i := range row {
		due := s.due(sheet.From + Round(i))
		row[i] += admission.Bytes(int64(sheet.Sign) * (due - sent))
		sent = due
	}
}

func (c *Core) netLimited() bool { return c.netBytes > 0 }

func (c *Core) shareFor(v *Viewer, clock Round) share {
	return share{timeline: v.title.Timeline, since: c.round, clock: clock, fromBytes: v.offset, toBytes: v.end}
}

// grantShares gives each viewer what the round owes it. The rest is slack.
func (c *Core) grantShares() {
	c.netSlackBytes = c.netBytes
	for _, f := range c.feeds {
		for _, v := range f.viewers {
			v.granted = max(v.offset, v.share.due(c.round))
			// Bytes that a viewer left untaken are no longer owed in full.
			v.granted = min(v.granted, v.offset+v.share.due(c.round)-v.share.due(c.round-1))
			c.netSlackBytes -= v.granted - v.offset
		}
	}
}

// TakeNetSlack returns how many of the wanted bytes may be sent in this round
// without a promise, and counts them as sent.
func (c *Core) TakeNetSlack(wantedBytes int64) int64 {
	if !c.netLimited() {
		return wantedBytes
	}
	bytes := max(0, min(wantedBytes, c.netSlackBytes))
	c.netSlackBytes -= bytes
	return bytes
}

// advanceShare moves a viewer's promise forward to the lead that it has shown.
// With a limited network a lead counts only in this way, because a lead that
// rested on slack could be taken away by the next newcomer.
func (c *Core) advanceShare(v *Viewer) {
	clock := max(v.takeClock, v.feed.plan.clock)
	if clock >= v.clock || c.round < v.nextShareTry {
		return
	}
	v.nextShareTry = c.round + retryRounds
	tx := c.begin()
	tx.replaceShare(v, c.shareFor(v, clock))
	if _, ok := tx.commit(admission.Change{Priority: admission.Newcomer}); ok {
		v.clock = clock
		v.feed.stale = true
	}
}
