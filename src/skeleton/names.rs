//! How alike a name in a DTD and a name in a database are.

/// Lower case, without prefix, punctuation and plural: `dc:Sub-Titles` is `subtitle`.
fn plain(name: &str) -> String {
    let local = name.rsplit(':').next().unwrap_or(name).to_lowercase();
    let word: String = local.chars().filter(|c| c.is_alphanumeric()).collect();
    let singular = [("ies", "y"), ("sses", "ss"), ("ss", "ss"), ("s", "")]
        .iter()
        .find_map(|(plural, singular)| Some(word.strip_suffix(plural)?.to_owned() + singular));
    singular.filter(|singular| singular.len() > 1).unwrap_or(word)
}

/// What a name is about: that of `artist_id` is `artist`.
pub fn stem(name: &str) -> String {
    let name = name.trim_matches('"').trim_end_matches(|c: char| c.is_ascii_digit());
    plain(["_id", "Id", "ID"].iter().find_map(|ending| name.strip_suffix(ending)).unwrap_or(name))
}

pub fn is_id_of(column: &str, element: &str) -> bool {
    plain(column) == plain(element) + "id"
}

/// From 0 for unrelated names to 5 for equal ones. Either may start with the name of its `owner`,
/// or with that name's initial.
pub fn likeness(wanted: &str, found: &str, owner: &str) -> u8 {
    let (a, b, owner) = (plain(wanted), plain(found), plain(owner));
    let own = |name: &str| {
        let rest = name.strip_prefix(&owner).filter(|rest| !rest.is_empty());
        rest.unwrap_or(name).to_owned()
    };
    let (short_a, short_b) = (own(&a), own(&b));
    let after_initial = owner.chars().next().and_then(|initial| a.strip_prefix(initial));
    let extends = |long: &str, short: &str| {
        (short.len() >= 3 && long.starts_with(short)) || (short.len() >= 4 && long.ends_with(short))
    };
    match () {
        () if a == b => 5,
        () if short_a == short_b || a == stem(found) => 4,
        () if after_initial == Some(&short_b) => 3,
        () if extends(&b, &a) || (short_b != b && extends(&a, &short_b)) => 1,
        () if a.bytes().zip(b.bytes()).take_while(|(a, b)| a == b).count() >= 8
            && a.len().abs_diff(b.len()) < 3 =>
        {
            1
        }
        () => 0,
    }
}
