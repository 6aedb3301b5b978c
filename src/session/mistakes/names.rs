//! Whether one name is likely a misspelling of another.

/// How strongly the use of two predicates suggests a misspelling, apart from their names.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Evidence {
    /// Nothing reads the one predicate, and nothing supplies the other.
    Strong,
    /// The program uses both, so they may well be two things, as `block` and `blocks` or `xpos` and `ypos` are.
    Weak,
}

/// The words of a name, in lower case.
fn words(name: &str) -> Vec<String> {
    let mut words = vec![String::new()];
    for letter in name.chars() {
        if letter == '_' || letter.is_ascii_uppercase() {
            words.push(String::new());
        }
        if let Some(word) = words.last_mut().filter(|_| letter != '_') {
            word.push(letter.to_ascii_lowercase());
        }
    }
    words.retain(|word| !word.is_empty());
    words
}

/// Whether two words differ by a typo: one letter, or in a long word two.
fn is_typo(left: &str, right: &str, evidence: Evidence) -> bool {
    let non_letters = |word: &str| String::from_iter(word.chars().filter(|letter| !letter.is_ascii_alphabetic()));
    let (length, distance) = (left.len().max(right.len()), strsim::osa_distance(left, right));
    let starts_alike = left.get(..2) == right.get(..2);
    let same_start = left.bytes().zip(right.bytes()).take_while(|(left, right)| left == right).count();
    let differs_in_ending = same_start + 1 == length;
    non_letters(left) == non_letters(right)
        && match evidence {
            Evidence::Strong => {
                (distance == 1 && length >= 4 && same_start > 0) || (distance == 2 && length >= 8 && starts_alike)
            }
            Evidence::Weak => {
                // Many short words differ by one replaced letter, as `state` and `stale` do.
                let shortest = if strsim::hamming(left, right) == Ok(1) { 8 } else { 5 };
                distance == 1 && length >= shortest && starts_alike && !differs_in_ending
            }
        }
}

pub(super) fn are_near(left: &str, right: &str, evidence: Evidence) -> bool {
    // Names with different prefixes differ on purpose: `_` is for helpers, and `-` is classical negation.
    let leading = |name: &str| name.find(|letter: char| letter.is_ascii_alphabetic());
    if left == right || left.len().abs_diff(right.len()) > 3 || leading(left) != leading(right) {
        return false;
    }
    let (left, right) = (words(left), words(right));
    let mut differing = left.iter().zip(&right).filter(|(left, right)| left != right);
    match (differing.next(), differing.next()) {
        _ if left.concat() == right.concat() => true,
        (Some((ours, theirs)), None) => left.len() == right.len() && is_typo(ours, theirs, evidence),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slips_are_near_and_different_words_are_not() {
        // Whether they are near on strong evidence, and on weak.
        let pairs = [
            ("maintenace", "maintenance", true, true),
            ("door_opne", "door_open", true, false),
            ("doorOpen", "door_open", true, true),
            ("maintainance", "maintenance", true, false),
            ("maintanance", "maintenance", true, true),
            ("alram", "alarm", true, true),
            ("stale", "state", true, false),
            ("warming", "warning", true, false),
            ("fial", "fail", true, false),
            ("sensors", "sensor", true, false),
            ("xcoord", "ycoord", false, false),
            ("lock", "clock", false, false),
            ("sensor1", "sensor2", false, false),
            ("load_min", "load_max", false, false),
            ("unlocked", "locked", false, false),
            ("-locked", "locked", false, false),
            ("_edge", "edge", false, false),
            ("edge'", "edge", false, false),
            ("on", "in", false, false),
            ("owner", "maintenance", false, false),
        ];
        for (left, right, strong, weak) in pairs {
            assert_eq!(
                [Evidence::Strong, Evidence::Weak].map(|evidence| are_near(left, right, evidence)),
                [strong, weak],
                "{left}"
            );
        }
    }
}
