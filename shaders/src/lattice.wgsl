// Nodes lie in chunks of LANES along LANE_AXIS. Directions are +X, -X, +Y, -Y, +Z, -Z.
// A field keeps the rows of a chunk together, so that neighbouring threads read neighbouring words.

const LANES = 8u;
const NOWHERE = 0xffffffffu;

// The words of a chunk's record.
const CHUNK_WORDS = 13u;
const CHUNK_FLAGS = 0u;
const CHUNK_NEIGHBOURS = 1u;
const CHUNK_BELOW = 7u;
const CHUNK_FIRST_CELL = 10u;
const NEAR_SURFACE = 256u;
const OWNED = 512u;

fn chunk_word(node: u32, word: u32) -> u32 {
    return load_chunks(node / LANES * CHUNK_WORDS + word);
}

fn address(element: u32, rows: u32, row: u32) -> u32 {
    return (element / LANES * rows + row) * LANES + element % LANES;
}

fn is_inside(node: u32) -> bool {
    return node != NOWHERE && ((chunk_word(node, CHUNK_FLAGS) >> (node % LANES)) & 1u) != 0u;
}

// Passes leave out the copies of another rank's nodes.
fn is_own(node: u32) -> bool {
    return is_inside(node) && (chunk_word(node, CHUNK_FLAGS) & OWNED) != 0u;
}

fn is_near_surface(node: u32) -> bool {
    return (chunk_word(node, CHUNK_FLAGS) & NEAR_SURFACE) != 0u;
}

// The place one step away, or NOWHERE if its chunk has no node.
fn neighbour(node: u32, direction: u32) -> u32 {
    if node == NOWHERE {
        return NOWHERE;
    }
    var lane = node % LANES;
    if direction / 2u == LANE_AXIS {
        lane += select(1u, NOWHERE, direction % 2u == 1u);
        if lane < LANES {
            return node / LANES * LANES + lane;
        }
    }
    let chunk = chunk_word(node, CHUNK_NEIGHBOURS + direction);
    return select(chunk * LANES + lane % LANES, NOWHERE, chunk == NOWHERE);
}

fn coordinate(node: u32, axis: u32) -> real {
    let cell = bitcast<i32>(chunk_word(node, CHUNK_FIRST_CELL + axis)) + i32(select(0u, node % LANES, axis == LANE_AXIS));
    return (real(cell) + 0.5) * SPACING;
}

// The element of a law at which a node finds the population that comes in against `direction`, and
// leaves the one that goes out along it. Each bond has two slots, whose owners swap with the parity.
fn bond(node: u32, direction: u32, parity: u32) -> u32 {
    let axis = direction / 2u;
    let high = axis * BOND_STRIDE * LANES + node;
    if direction % 2u == 0u {
        return parity * BONDS + high;
    }
    var low = high - 1u;
    if axis != LANE_AXIS {
        low = chunk_word(node, CHUNK_BELOW + axis) * LANES + node % LANES;
    } else if node % LANES == 0u {
        low = chunk_word(node, CHUNK_BELOW + axis) * LANES + LANES - 1u;
    }
    return (1u - parity) * BONDS + low;
}
