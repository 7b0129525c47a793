// One thread for each element from FIRST up to END. The host has computed what is the same for all.

// The parity of each law's next collision, then the invariants of the tape.
@group(1) @binding(0) var<storage, read> launch: array<real>;

fn parity(law: u32) -> u32 {
    return u32(launch[law] != 0.0);
}

// A dispatch is spread over two dimensions, since one holds only 65 535 workgroups.
@compute @workgroup_size(WORKGROUP)
fn main(
    @builtin(workgroup_id) place: vec3<u32>,
    @builtin(num_workgroups) groups: vec3<u32>,
    @builtin(local_invocation_index) thread: u32,
) {
    let group = place.y * groups.x + place.x;
    let wanted = FIRST + group * WORKGROUP + thread;
    // Spare threads repeat the last element and store nothing, so that all reach each barrier.
    let element = min(wanted, END - 1u);
    let live = wanted < END && $LIVE;
$BODY
}
