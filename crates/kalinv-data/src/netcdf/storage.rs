//! Ways of storing an HDF5 dataset that the library cannot read, or reads wrongly.

use std::sync::Arc;

use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::layout::{ChunkIndexing, DataLayout};
use hdf5_reader::object_header::ObjectHeader;
use hdf5_reader::{Dataset, Hdf5File};

/// By their numbers in the HDF Group's register.
const COMPRESSIONS: [(u16, &str); 11] = [
    (305, "LZO"),
    (307, "bzip2"),
    (32000, "LZF"),
    (32001, "Blosc"),
    (32004, "LZ4"),
    (32008, "Bitshuffle"),
    (32013, "ZFP"),
    (32015, "Zstandard (zstd)"),
    (32017, "SZ"),
    (32024, "SZ3"),
    (32026, "Blosc2"),
];
/// HDF5's own filters, which the library has.
const LAST_BUILT_IN: u16 = 6;

pub struct Stored {
    dataset: Dataset,
    header: Arc<ObjectHeader>,
}

impl Stored {
    pub fn of(file: &Hdf5File, path: &str) -> Option<Self> {
        let dataset = file.dataset(path).ok()?;
        Some(Self { header: file.get_or_parse_header(dataset.address()).ok()?, dataset })
    }

    /// Two of HDF5's chunk indices number the chunks by the dataset's greatest shape, and the
    /// library by its present one.
    pub fn misread_layout(&self) -> Option<String> {
        let is_numbered = self.header.messages.iter().any(|message| {
            let HdfMessage::DataLayout(message) = message else { return false };
            let DataLayout::Chunked { chunk_indexing, .. } = &message.layout else { return false };
            matches!(
                chunk_indexing,
                Some(ChunkIndexing::FixedArray { .. } | ChunkIndexing::Implicit)
            )
        });
        let (shape, greatest, chunk) =
            (self.dataset.shape(), self.dataset.max_dims()?, self.dataset.chunks()?);
        let differs = shape.iter().zip(greatest).zip(chunk).skip(1).any(|((now, most), chunk)| {
            now.div_ceil(chunk.max(1).into()) != most.div_ceil(chunk.max(1).into())
        });
        (is_numbered && differs).then(|| {
            format!(
                "has the shape {shape:?} within a `maxshape` of {greatest:?}, which kalinv cannot read in \
                 HDF5's latest format; write it with no `maxshape`, or without libver=\"latest\""
            )
        })
    }

    pub fn unknown_compression(&self) -> Option<String> {
        let filters = self.header.messages.iter().filter_map(|message| match message {
            HdfMessage::FilterPipeline(pipeline) => Some(&pipeline.filters),
            _ => None,
        });
        let id = filters.flatten().map(|filter| filter.id).find(|&id| id > LAST_BUILT_IN)?;
        let known = COMPRESSIONS.iter().find(|known| known.0 == id);
        let name =
            known.map_or_else(|| format!("the HDF5 filter {id}"), |known| known.1.to_owned());
        Some(format!(
            "is compressed with {name}, which kalinv cannot read; write it with zlib or no compression, \
             or convert it with `nccopy -F none -d 1`"
        ))
    }
}
