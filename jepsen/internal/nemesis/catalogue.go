package nemesis

// WallClock is the fault that needs a build of its own.
const WallClock = "wall-clock"

const powerLeaderName, powerAllName = "power-leader", "power-all"

// CutsPower reports whether a fault needs the nodes to be on volumes, and so needs root.
func CutsPower(name string) bool { return name == powerLeaderName || name == powerAllName }

// A family is faults that would undo each other, and so are not mixed.
type family uint8

const (
	process family = iota
	network
	clock
	disk
	membership
	load
	// alone is the faults that demand progress, which a second fault could rightly prevent.
	alone
)

// A fault undoes itself before it returns whether there is evidence that it bit.
type fault struct {
	name    string
	family  family
	inflict func(*scene) (effective bool)
	// unreleased faults are left out while any node runs the release, which does not withstand them.
	unreleased bool
}

func (f fault) mixesWith(other fault) bool {
	return f.family != other.family && f.family != alone && other.family != alone
}

var catalogue = []fault{
	{name: "kill-leader", family: process, inflict: killLeader},
	{name: "kill-minority", family: process, inflict: killMinority},
	{name: "kill-all", family: process, inflict: killAll},
	{name: "kill-client", family: process, inflict: killClient},
	{name: "pause-leader", family: process, inflict: pauseLeader},
	{name: "pause-minority", family: process, inflict: pauseMinority},
	{name: "pause-clients", family: process, inflict: pauseClients},
	{name: "cut-leader", family: network, inflict: cutLeader},
	{name: "cut-leader-with-clients", family: network, inflict: cutLeaderWithClients},
	{name: "cut-minority", family: network, inflict: cutMinority},
	{name: "cut-clients", family: network, inflict: cutClients},
	{name: "one-way", family: network, inflict: oneWay},
	{name: "bridge", family: network, inflict: bridge},
	{name: "flap", family: network, inflict: flap},
	{name: "delay", family: network, inflict: delay},
	{name: "drop-replies", family: network, inflict: dropReplies},
	{name: WallClock, family: clock, inflict: jumpWallClocks},
	{name: "clock-rates", family: clock, inflict: skewRates},
	{name: "disk-stall", family: disk, inflict: stallDisk},
	{name: "disk-full", family: disk, inflict: fillDisk},
	{name: "wipe", family: membership, inflict: wipe},
	{name: "hand-over", family: membership, inflict: handOver},
	{name: "replace-node", family: membership, inflict: replaceNode},
	{name: "snapshot", family: process, inflict: lagBehindSnapshot},
	{name: "kill-uncommitted", family: process, inflict: killUncommitted},
	{name: "double-failover", family: process, inflict: doubleFailover},
	{name: "idle-lease", family: process, inflict: idleLease},
	{name: "crash-at-write", family: disk, inflict: crashAtWrite, unreleased: true},
	{name: "crash-in-election", family: disk, inflict: crashInElection, unreleased: true},
	{name: crashInStartName, family: disk, inflict: crashInStart, unreleased: true},
	{name: powerLeaderName, family: process, inflict: powerLeader},
	{name: powerAllName, family: process, inflict: powerAll},
	{name: "narrow-links", family: network, inflict: narrowLinks},
	{name: "large-values", family: load, inflict: largeValues, unreleased: true},
	{name: "narrow-put", family: alone, inflict: narrowPut, unreleased: true},
	{name: "narrow-catch-up", family: alone, inflict: narrowCatchUp, unreleased: true},
	{name: "fleet-failover", family: alone, inflict: fleetFailover, unreleased: true},
}

// Names lists the faults.
func Names() (names []string) {
	for _, f := range catalogue {
		names = append(names, f.name)
	}
	return names
}
