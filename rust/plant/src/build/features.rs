//! What the XDD of a gateway's port says that it can do.

use fieldspan_powerlink::limits;

use crate::device::XddFeatures;

fn stated<const N: usize>(list: [(&'static str, &dyn ToString); N]) -> Vec<(&'static str, String)> {
    list.map(|(name, value)| (name, value.to_string())).into()
}

pub(super) fn of_port(is_mn: bool) -> XddFeatures {
    // Software makes each frame, so every pause has the allowance of a PRes.
    let pause = &limits::PRES_LATENCY_NS;
    let mn = stated([
        ("DLLMNFeatureMultiplex", &true),
        ("DLLMNPResChaining", &false),
        ("NMTMNASnd2SoC", pause),
        ("NMTMNPRes2PReq", pause),
        ("NMTMNPRes2PRes", pause),
        ("NMTMNPResRx2SoA", pause),
        ("NMTMNPResTx2SoA", pause),
        ("NMTMNSoA2ASndTx", pause),
        ("NMTMNSoC2PReq", pause),
        ("NMTNetTime", &true),
        ("NMTRelativeTime", &true),
        ("NMTSimpleBoot", &false),
    ]);
    XddFeatures {
        boot_time_us: limits::BOOT_TIME_US,
        cycle_min_us: limits::STATED_CYCLE_US,
        cycle_max_us: limits::MAX_CYCLE_US,
        error_entries: limits::ERROR_ENTRIES.into(),
        soc_to_preq_ns: limits::SOC_TO_PREQ_NS,
        general: stated([
            ("CFMConfigManager", &is_mn),
            ("PDOSelfReceipt", &false),
            ("SDOCmdReadMultParam", &true),
            ("SDOCmdWriteMultParam", &true),
            ("SDOServer", &true),
        ]),
        cn: stated([
            ("DLLCNFeatureMultiplex", &true),
            ("DLLCNPResChaining", &false),
        ]),
        mn: if is_mn { mn } else { Vec::new() },
    }
}
