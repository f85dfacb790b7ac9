"""Tables as people save them: profiles, setpoints and frequency scans."""
