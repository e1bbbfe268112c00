//! The few shapes of which every sealed format is made. Each value has exactly one encoding.

use crate::{Error, Result};

/// The version of the sealed formats that this release reads and writes.
pub(crate) const VERSION: u8 = 1;

/// Bytes that are being written.
pub(crate) trait Output {
    fn raw(&mut self, bytes: &[u8]);

    /// Seven bits at a time, the lowest first.
    fn number(&mut self, number: impl Into<u64>) {
        let mut rest = number.into();
        while rest >= 0x80 {
            self.raw(&[rest as u8 | 0x80]);
            rest >>= 7;
        }
        self.raw(&[rest as u8]);
    }

    fn bytes(&mut self, bytes: &[u8]) {
        self.number(bytes.len() as u64);
        self.raw(bytes);
    }

    fn list<T>(&mut self, items: &[T], mut write: impl FnMut(&mut Self, &T)) {
        self.number(items.len() as u64);
        items.iter().for_each(|item| write(self, item));
    }
}

impl Output for Vec<u8> {
    #[inline]
    fn raw(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }
}

/// Bytes that are being read. No length in them is trusted.
#[derive(Clone, Debug)]
pub(crate) struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    pub(crate) fn remaining(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn version(&mut self) -> Result<()> {
        match self.array()? {
            [VERSION] => Ok(()),
            [later] if later > VERSION => Err(Error::NewerFormat(later)),
            _ => Err(Error::Damaged),
        }
    }

    #[inline]
    pub(crate) fn raw(&mut self, length: u64) -> Result<&'a [u8]> {
        let split = usize::try_from(length).ok().and_then(|length| self.0.split_at_checked(length));
        let Some((taken, rest)) = split else { return Err(Error::Damaged) };
        self.0 = rest;
        Ok(taken)
    }

    #[inline]
    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let Some((taken, rest)) = self.0.split_first_chunk() else { return Err(Error::Damaged) };
        self.0 = rest;
        Ok(*taken)
    }

    #[inline]
    pub(crate) fn number(&mut self) -> Result<u64> {
        let (mut number, mut shift) = (0, 0);
        loop {
            let [byte] = self.array()?;
            if (shift > 0 && byte == 0) || (shift == 63 && byte > 1) {
                return Err(Error::Damaged);
            }
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
            shift += 7;
        }
    }

    /// A number that must fit `T`.
    pub(crate) fn bounded<T: TryFrom<u64>>(&mut self) -> Result<T> {
        self.number()?.try_into().map_err(|_| Error::Damaged)
    }

    #[inline]
    pub(crate) fn bytes(&mut self) -> Result<&'a [u8]> {
        let length = self.number()?;
        self.raw(length)
    }

    pub(crate) fn text(&mut self) -> Result<String> {
        str::from_utf8(self.bytes()?).map(Into::into).map_err(|_| Error::Damaged)
    }

    /// Every item takes at least a byte, so a false count runs out of input before it takes memory.
    pub(crate) fn list<T>(&mut self, mut read: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.number()?).map(|_| read(self)).collect()
    }

    /// Gives `read` if nothing is left over.
    pub(crate) fn end<T>(&self, read: T) -> Result<T> {
        if self.0.is_empty() { Ok(read) } else { Err(Error::Damaged) }
    }
}
