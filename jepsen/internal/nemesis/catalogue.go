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

// A fault's inject undoes it before returning, and reports whether there is evidence that it had an effect.
type fault struct {
	name   string
	family family
	inject func(*faultScope) (effective bool)
	// unreleased faults are left out while any node runs the release, which does not withstand them.
	unreleased bool
}

func (f fault) mixesWith(other fault) bool {
	return f.family != other.family && f.family != alone && other.family != alone
}

var catalogue = []fault{
	{name: "kill-leader", family: process, inject: killLeader},
	{name: "kill-minority", family: process, inject: killMinority},
	{name: "kill-all", family: process, inject: killAll},
	{name: "kill-client", family: process, inject: killClient},
	{name: "pause-leader", family: process, inject: pauseLeader},
	{name: "pause-minority", family: process, inject: pauseMinority},
	{name: "pause-clients", family: process, inject: pauseClients},
	{name: "cut-leader", family: network, inject: cutLeader},
	{name: "cut-leader-with-clients", family: network, inject: cutLeaderWithClients},
	{name: "cut-minority", family: network, inject: cutMinority},
	{name: "cut-clients", family: network, inject: cutClients},
	{name: "one-way", family: network, inject: oneWay},
	{name: "bridge", family: network, inject: bridge},
	{name: "flap", family: network, inject: flap},
	{name: "delay", family: network, inject: delay},
	{name: "drop-replies", family: network, inject: dropReplies},
	{name: WallClock, family: clock, inject: jumpWallClocks},
	{name: "clock-rates", family: clock, inject: skewRates},
	{name: "disk-stall", family: disk, inject: stallDisk},
	{name: "disk-full", family: disk, inject: fillDisk},
	{name: "wipe", family: membership, inject: wipe},
	{name: "hand-over", family: membership, inject: handOver},
	{name: "replace-node", family: membership, inject: replaceNode},
	{name: "snapshot", family: process, inject: lagBehindSnapshot},
	{name: "kill-uncommitted", family: process, inject: killUncommitted},
	{name: "double-failover", family: process, inject: doubleFailover},
	{name: "idle-lease", family: process, inject: idleLease},
	{name: "crash-at-write", family: disk, inject: crashAtWrite, unreleased: true},
	{name: "crash-in-election", family: disk, inject: crashInElection, unreleased: true},
	{name: crashInStartName, family: disk, inject: crashInStart, unreleased: true},
	{name: powerLeaderName, family: process, inject: powerLeader},
	{name: powerAllName, family: process, inject: powerAll},
	{name: "narrow-links", family: network, inject: narrowLinks},
	{name: "large-values", family: load, inject: largeValues, unreleased: true},
	{name: "narrow-put", family: alone, inject: narrowPut, unreleased: true},
	{name: "narrow-catch-up", family: alone, inject: narrowCatchUp, unreleased: true},
	{name: "fleet-failover", family: alone, inject: fleetFailover, unreleased: true},
}

// Names lists the faults.
func Names() (names []string) {
	for _, f := range catalogue {
		names = append(names, f.name)
	}
	return names
}
