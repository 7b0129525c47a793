// Each workgroup leaves a partial result for each of REDUCTIONS, and `finish` combines those. The
// order is fixed, so results repeat. A result is three numbers: a value, and its element in halves.

const LOWEST = -3e38;

struct Total {
    value: real,
    element: u32,
}

var<workgroup> totals: array<Total, WORKGROUP>;

fn combine(a: Total, b: Total, is_max: bool) -> Total {
    if !is_max {
        return Total(a.value + b.value, 0u);
    }
    if b.value > a.value || (b.value == a.value && b.element < a.element) {
        return b;
    }
    return a;
}

fn identity(is_max: bool) -> Total {
    return Total(select(real(0), real(LOWEST), is_max), 0u);
}

// Each of the first `width` threads takes in 7 more totals, that far apart.
fn fold(thread: u32, width: u32, own: Total, is_max: bool) -> Total {
    var total = own;
    workgroupBarrier();
    if thread < width {
        total = combine(total, totals[thread + 1u * width], is_max);
        total = combine(total, totals[thread + 2u * width], is_max);
        total = combine(total, totals[thread + 3u * width], is_max);
        total = combine(total, totals[thread + 4u * width], is_max);
        total = combine(total, totals[thread + 5u * width], is_max);
        total = combine(total, totals[thread + 6u * width], is_max);
        total = combine(total, totals[thread + 7u * width], is_max);
        totals[thread] = total;
    }
    return total;
}

// Only thread 0 gets the whole.
fn over_workgroup(thread: u32, own: Total, is_max: bool) -> Total {
    const_assert WORKGROUP == 64u;
    totals[thread] = own;
    let total = fold(thread, 1u, fold(thread, 8u, own, is_max), is_max);
    workgroupBarrier();
    return total;
}

fn reduce(reduction: u32, is_max: bool, group: u32, thread: u32, element: u32, live: bool, value: real) {
    var own = identity(is_max);
    if live {
        // In a maximum, not-a-number counts as huge. With a factor from memory, no compiler can drop the test.
        let is_huge = magnitude_bits(value) * load_is_max(reduction) > INFINITE || value > -LOWEST;
        own = Total(select(value, real(-LOWEST), is_max && is_huge), element);
    }
    let total = over_workgroup(thread, own, is_max);
    if thread == 0u && group < GROUPS {
        store_partial_values(reduction * GROUPS + group, total.value);
        store_partial_elements(reduction * GROUPS + group, total.element);
    }
}

@compute @workgroup_size(WORKGROUP)
fn finish(@builtin(workgroup_id) place: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let is_max = load_is_max(place.x) != 0u;
    var own = identity(is_max);
    for (var k = place.x * GROUPS + thread; k < (place.x + 1u) * GROUPS; k += WORKGROUP) {
        own = combine(own, Total(load_partial_values(k), load_partial_elements(k)), is_max);
    }
    let total = over_workgroup(thread, own, is_max);
    if thread == 0u {
        store_results(3u * place.x, total.value);
        store_results(3u * place.x + 1u, real(total.element >> 16u));
        store_results(3u * place.x + 2u, real(total.element & 0xffffu));
    }
}
