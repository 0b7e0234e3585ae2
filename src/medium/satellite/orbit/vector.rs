//! Points in the Earth-fixed frame, in metres, and sites on the ground.

use std::ops::{Add, Mul, Sub};

/// The radius of the spherical Earth that generated shells orbit, in metres.
pub(crate) const EARTH_RADIUS: f64 = 6_371_000.0;
const WGS84_RADIUS: f64 = 6_378_137.0;
const WGS84_FLATTENING: f64 = 1.0 / 298.257_223_563;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Vector(pub(crate) [f64; 3]);

impl Vector {
    /// The position of a decayed satellite. Every comparison with it fails, so nothing sees it.
    pub(crate) const NOWHERE: Self = Self([f64::NAN; 3]);

    /// The unit vector towards a latitude and longitude, in degrees.
    pub(crate) fn towards(latitude: f64, longitude: f64) -> Self {
        let [(sin_lat, cos_lat), (sin_lon, cos_lon)] =
            [latitude, longitude].map(|angle| libm::sincos(angle.to_radians()));
        Self([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat])
    }

    /// The inverse of [`Self::towards`].
    pub(crate) fn latitude_longitude(self) -> [f64; 2] {
        let [x, y, z] = self.0;
        [libm::atan2(z, libm::hypot(x, y)), libm::atan2(y, x)].map(f64::to_degrees)
    }

    #[inline]
    pub(crate) fn dot(self, other: Self) -> f64 {
        self.0[0] * other.0[0] + self.0[1] * other.0[1] + self.0[2] * other.0[2]
    }

    #[inline]
    pub(crate) fn length(self) -> f64 {
        self.dot(self).sqrt()
    }

    /// Rotates the vector eastwards about the Earth's axis by `angle` radians.
    pub(super) fn rotated(self, angle: f64) -> Self {
        let ((sin, cos), [x, y, z]) = (libm::sincos(angle), self.0);
        Self([x * cos - y * sin, x * sin + y * cos, z])
    }
}

impl Add for Vector {
    type Output = Self;
    #[inline]
    fn add(self, other: Self) -> Self {
        Self([0, 1, 2].map(|axis| self.0[axis] + other.0[axis]))
    }
}

impl Sub for Vector {
    type Output = Self;
    #[inline]
    fn sub(self, other: Self) -> Self {
        self + other * -1.0
    }
}

impl Mul<f64> for Vector {
    type Output = Self;
    #[inline]
    fn mul(self, factor: f64) -> Self {
        Self(self.0.map(|part| part * factor))
    }
}

/// A place on the ground.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Site {
    pub(crate) position: Vector,
    pub(crate) up: Vector,
}

impl Site {
    pub(super) fn on_sphere(up: Vector) -> Self {
        Self { position: up * EARTH_RADIUS, up }
    }

    pub(super) fn on_wgs84(up: Vector) -> Self {
        let (squared_eccentricity, [x, y, z]) = (WGS84_FLATTENING * (2.0 - WGS84_FLATTENING), up.0);
        let normal = WGS84_RADIUS / (1.0 - squared_eccentricity * z * z).sqrt();
        Self { position: Vector([x, y, z * (1.0 - squared_eccentricity)]) * normal, up }
    }

    /// The distance to a satellite, if the sine of its elevation is at least `min_elevation_sine`,
    /// or would be if it moved by `slack` metres.
    #[inline]
    pub(crate) fn sees(
        &self,
        satellite: Vector,
        min_elevation_sine: f64,
        slack: f64,
    ) -> Option<f64> {
        let (metres, is_seen) = self.look_at(satellite, min_elevation_sine, slack);
        is_seen.then_some(metres)
    }

    /// The distance to a satellite, and whether the site [sees](Self::sees) it.
    #[inline]
    pub(crate) fn look_at(
        &self,
        satellite: Vector,
        min_elevation_sine: f64,
        slack: f64,
    ) -> (f64, bool) {
        let line = satellite - self.position;
        let (height, length) = (line.dot(self.up) + slack, line.length());
        (length, (height >= 0.0) & (height >= (length - slack) * min_elevation_sine))
    }

    /// The elevation angle of a satellite, in degrees.
    pub(crate) fn elevation(&self, satellite: Vector) -> f64 {
        let line = satellite - self.position;
        libm::asin((line.dot(self.up) / line.length()).clamp(-1.0, 1.0)).to_degrees()
    }
}
