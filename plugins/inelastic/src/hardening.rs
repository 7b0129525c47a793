//! The yield stress as a function of the plastic strain, from a table.

use piola_core::prelude::*;

/// Rows within this share of the stress of a straight line are left out, or within twice that and so on up to the second share.
const TOLERANCE: [f64; 2] = [2.5e-4, 0.02];
/// Each row that is kept costs time at every node.
const MOST_ROWS: usize = 40;

/// The rows after the first that a line within some tolerance needs: the method of Douglas and Peucker.
fn corners(rows: &[[f64; 2]], tolerance: f64) -> Vec<[f64; 2]> {
    let (mut kept, mut left) = (Vec::new(), vec![rows]);
    while let Some(rows) = left.pop().filter(|_| kept.len() + left.len() <= MOST_ROWS) {
        let (first, last) = (rows[0], rows[rows.len() - 1]);
        let off = |k: &usize| {
            (1.0 - (first[1]
                + (last[1] - first[1]) * (rows[*k][0] - first[0]) / (last[0] - first[0]))
                / rows[*k][1])
                .abs()
        };
        match (1..rows.len() - 1)
            .max_by(|a, b| off(a).total_cmp(&off(b)))
            .filter(|k| off(k) > tolerance)
        {
            Some(k) => left.extend([&rows[k..], &rows[..=k]]),
            None => kept.push(last),
        }
    }
    kept
}

/// Straight lines between the rows of a file, and constant beyond them.
pub(crate) fn tabulated(path: &str, strain: Expr, reader: Reader<'_>) -> Result<Expr> {
    let columns: [(&[&str], _); 2] = [
        (&["plastic_strain", "plastic strain", "ep"], Dimension::NONE),
        (&["yield_stress", "yield stress", "true stress", "stress"], Dimension::STRESS),
    ];
    let table = reader.table(path, &columns)?;
    let rows: Vec<[f64; 2]> = table.rows.iter().map(|row| [row[0], row[1]]).collect();
    let refuse = |k: usize, what: &str, help: &str| {
        Err(reader.error(format!("{path}:{}: {what}", table.lines[k]), help))
    };
    if rows[0][0] != 0.0 {
        return refuse(
            0,
            "the first plastic strain is not zero",
            "begin with the stress at which it yields, and take the elastic strain off every row",
        );
    } else if let Some(k) = rows.windows(2).position(|pair| pair[1][0] <= pair[0][0]) {
        return refuse(
            k + 1,
            "the plastic strain does not rise",
            "sort the rows by it, with each value once",
        );
    } else if let Some(k) = rows.iter().position(|row| row[1] <= 0.0) {
        return refuse(
            k,
            "the stress is not positive",
            "begin with the stress at which it yields, and give true stresses in tension",
        );
    } else if rows.len() == 1 {
        return Ok(rows[0][1].into());
    }
    let tolerances =
        (0..).map(|k| TOLERANCE[0] * 2f64.powi(k)).take_while(|&it| it <= TOLERANCE[1]);
    let kept = tolerances.map(|it| corners(&rows, it)).find(|kept| kept.last() == rows.last());
    let kept = kept.ok_or_else(|| {
        reader.error(
            format!("{path} is too rough for {MOST_ROWS} straight lines to follow"),
            "smooth the curve, or fit a formula to it",
        )
    })?;
    let rise = |pair: &[[f64; 2]]| {
        let ([from, low], [to, high]) = (pair[0], pair[1]);
        (Expr::zero().max(strain - from)).min(to - from) * ((high - low) / (to - from))
    };
    Ok(rows[0][1] + [&rows[..1], &kept].concat().windows(2).map(rise).sum::<Expr>())
}
