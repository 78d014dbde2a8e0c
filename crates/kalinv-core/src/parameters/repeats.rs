//! Stores a list whose items are all equal as one item and a count.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

#[derive(Serialize, Deserialize)]
enum Stored<Item, List> {
    Repeated { item: Item, count: u32 },
    Each(List),
}

pub fn serialize<T: Serialize + PartialEq, S: Serializer>(
    list: &[T],
    serializer: S,
) -> Result<S::Ok, S::Error> {
    match (list.first(), u32::try_from(list.len())) {
        (Some(item), Ok(count)) if list.iter().all(|other| other == item) => {
            Stored::Repeated { item, count }
        }
        _ => Stored::Each(list),
    }
    .serialize(serializer)
}

pub fn deserialize<'de, T: Deserialize<'de> + Clone, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    Ok(match Stored::<T, Vec<T>>::deserialize(deserializer)? {
        Stored::Repeated { item, count } => vec![item; count as usize],
        Stored::Each(list) => list,
    })
}
