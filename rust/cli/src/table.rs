//! Tables for a terminal.

use fieldspan_plant::device::printable;

/// Rows in columns that are as wide as they need to be. Empty columns are left out.
pub fn table<const N: usize>(header: [&str; N], rows: &[[String; N]]) -> String {
    let widths: [usize; N] = std::array::from_fn(|n| {
        let widest = rows
            .iter()
            .map(|row| row[n].chars().count())
            .max()
            .unwrap_or(0);
        if widest == 0 {
            0
        } else {
            widest.max(header[n].len()) + 2
        }
    });
    let line = |row: &[String; N]| {
        let mut line = String::new();
        for (cell, width) in row.iter().zip(widths).filter(|&(_, width)| width > 0) {
            line += &printable(cell);
            line += &" ".repeat(width - cell.chars().count());
        }
        format!("{}\n", line.trim_end())
    };
    [header.map(String::from)]
        .iter()
        .chain(rows)
        .map(line)
        .collect()
}
