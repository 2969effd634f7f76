package rtsp

import (
	"encoding/binary"
	"net"
	"net/netip"
	"time"

	"github.com/bluenviron/gortsplib/v5/pkg/ntp"
	"github.com/pion/rtcp"
)

// A port is one of a track's two ways to the client.
type port int

const (
	rtpPort port = iota
	rtcpPort
)

// A route carries a track's packets.
type route interface {
	send(to port, packets [][]byte) error
}

// A tcpRoute interleaves packets with the replies (RFC 2326, section 10.12).
type tcpRoute struct {
	link     *link
	channels [2]int
}

func (r tcpRoute) send(to port, packets [][]byte) error {
	const headerBytes = 4
	sizeBytes := 0
	for _, packet := range packets {
		sizeBytes += headerBytes + len(packet)
	}
	data := make([]byte, 0, sizeBytes)
	for _, packet := range packets {
		data = binary.BigEndian.AppendUint16(append(data, '$', byte(r.channels[to])), uint16(len(packet)))
		data = append(data, packet...)
	}
	return r.link.writePackets(data)
}

// A udpRoute leads only to the host that the client's connection comes from.
type udpRoute struct {
	sockets [2]*net.UDPConn
	host    netip.Addr
	ports   [2]int
}

func (r udpRoute) send(to port, packets [][]byte) error {
	// A key frame in one burst would overflow the client's socket.
	const burstPackets, burstGap = 16, time.Millisecond
	address := netip.AddrPortFrom(r.host, uint16(r.ports[to]))
	for i, packet := range packets {
		if i > 0 && i%burstPackets == 0 {
			time.Sleep(burstGap)
		}
		// A packet that the host cannot send is lost like any other.
		_, _ = r.sockets[to].WriteToUDPAddrPort(packet, address)
	}
	return nil
}

// A track is one RTP stream of a session.
type track struct {
	payload
	route     route
	url       string
	ssrc      uint32
	sequence  uint16 // of the next packet
	firstTime uint32 // RTP time when the session began

	sentPackets, sentBytes uint32
}

// rtpTime returns the RTP time at an age of the session.
func (t *track) rtpTime(age time.Duration) uint32 {
	rate := time.Duration(t.clockRate())
	return t.firstTime + uint32(age/time.Second*rate+(age%time.Second*rate).Round(time.Second)/time.Second)
}

// sendFrame skips a frame that is too damaged to cut into packets.
func (t *track) sendFrame(units [][]byte, age time.Duration) error {
	packets, err := t.encode(units)
	if err != nil {
		packets = nil
	}
	encoded := make([][]byte, len(packets))
	for i, packet := range packets {
		packet.SSRC, packet.SequenceNumber, packet.Timestamp = t.ssrc, t.sequence, t.rtpTime(age)
		if encoded[i], err = packet.Marshal(); err != nil {
			return err
		}
		t.sequence++
		t.sentPackets++
		t.sentBytes += uint32(len(packet.Payload))
	}
	return t.route.send(rtpPort, encoded)
}

// sendReport ties RTP time to the wall clock, by which a player keeps the tracks in step.
func (t *track) sendReport(began time.Time, last bool) error {
	age := time.Since(began)
	compound := []rtcp.Packet{
		&rtcp.SenderReport{
			SSRC: t.ssrc, NTPTime: ntp.Encode(began.Add(age)), RTPTime: t.rtpTime(age),
			PacketCount: t.sentPackets, OctetCount: t.sentBytes,
		},
		rtcp.NewCNAMESourceDescription(t.ssrc, "spindle"),
	}
	if last {
		compound = append(compound, &rtcp.Goodbye{Sources: []uint32{t.ssrc}})
	}
	data, err := rtcp.Marshal(compound)
	if err != nil {
		return err
	}
	return t.route.send(rtcpPort, [][]byte{data})
}
