//! toml_edit gathers dotted keys such as `ports.a` and `ports.b`. This puts them back.

use std::collections::{HashMap, VecDeque};

use toml_edit::DocumentMut;

/// Makes the change from `before` to `after` in `original`, which has the lines of `before` in
/// another order. `None` unless the result says the same as `after`.
pub fn restore(original: &str, before: &str, after: &str) -> Option<String> {
    let mut places: HashMap<&str, VecDeque<usize>> = HashMap::new();
    for (place, line) in original.lines().enumerate() {
        places.entry(line).or_default().push_back(place);
    }
    let (old, new): (Vec<_>, Vec<_>) = (before.lines().collect(), after.lines().collect());
    let places = old.iter().map(|line| places.get_mut(line)?.pop_front());
    let places: Vec<usize> = places.collect::<Option<_>>()?;

    let is_same = |(one, other): &(&&str, &&str)| one == other;
    let head = old.iter().zip(&new).take_while(is_same).count();
    let ends = old[head..].iter().rev().zip(new[head..].iter().rev());
    let tail = ends.take_while(is_same).count();
    // A changed line takes the place of an old one. A new key follows the line before it, and a new
    // table all the lines before it.
    let mut changed = new[head..new.len() - tail].iter();
    let earlier = &places[..old.len() - tail];
    let added = match changed.any(|it| it.starts_with('[')) {
        true => earlier.iter().max(),
        false => earlier.last(),
    };
    let place_of = |at: usize| match new.len() - at {
        from_end if from_end <= tail => places[old.len() - from_end],
        _ if at < old.len() - tail => places[at],
        _ => added.copied().unwrap_or(0),
    };
    let mut lines: Vec<_> = new.iter().enumerate().collect();
    lines.sort_by_cached_key(|it| place_of(it.0));
    let text: String = lines.iter().flat_map(|it| [*it.1, "\n"]).collect();
    (text.parse::<DocumentMut>().ok()?.to_string() == after).then_some(text)
}
