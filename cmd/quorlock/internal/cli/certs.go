package cli

import (
	"cmp"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/cluster/auth/ca"
)

func certsCommand() *cobra.Command {
	var folder ca.Folder
	cmd := &cobra.Command{
		Use:   "certs",
		Short: "Make a certificate authority, and issue and revoke certificates",
		Example: `  quorlock certs init
  quorlock certs node n1 10.0.0.1 n1.example.com
  quorlock certs client billing --prefix billing.
  quorlock certs revoke billing`,
	}
	cmd.PersistentFlags().StringVar(&folder.Dir, "dir", "certs", "the authority's folder")
	cmd.PersistentFlags().StringVar(&folder.PassphraseFile, "ca-passphrase-file", "",
		"file with the passphrase of the authority's key")
	cmd.AddCommand(
		certsInitCommand(&folder),
		certsIssueCommand(&folder, auth.Node, "node NAME [HOST...]",
			"Issue a node's certificate, for the hosts at which clients reach it"),
		certsIssueCommand(&folder, auth.Admin, "admin NAME", "Issue an administrator's certificate"),
		certsIssueCommand(&folder, auth.Client, "client NAME", "Issue a client's certificate"),
		certsRevokeCommand(&folder),
	)
	return cmd
}

func certsInitCommand(folder *ca.Folder) *cobra.Command {
	return &cobra.Command{
		Use:   "init",
		Short: "Make an authority: ca.pem, ca-key.pem and an empty crl.pem",
		Args:  takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := folder.Init(); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(),
				"Made an authority in %s. Nodes and clients need ca.pem and crl.pem, and never ca-key.pem.\n",
				folder.Dir)
			return nil
		},
	}
}

func certsIssueCommand(folder *ca.Folder, role auth.Role, use, short string) *cobra.Command {
	request := ca.Request{Identity: auth.Identity{Role: role}}
	var days int
	cmd := &cobra.Command{
		Use:   use,
		Short: short,
		Args:  takes(1, math.MaxInt),
		RunE: func(cmd *cobra.Command, args []string) error {
			if days < 1 || days > 36500 {
				return errors.New("--days must be from 1 to 36500")
			}
			request.Name, request.Hosts = args[0], args[1:]
			if cmd.Flags().Changed("days") {
				request.Expires = time.Now().AddDate(0, 0, days)
			}
			files, err := folder.Issue(request)
			if err != nil {
				return err
			}
			allowed, err := describeIssued(files.CertFile)
			if err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(),
				"Issued %s %s. Use it with:\n  --tls-ca %s --tls-crl %s --tls-cert %s --tls-key %s",
				request.Name, allowed, files.CAFile, files.CRLFile, files.CertFile, files.KeyFile)
			if files.PassphraseFile != "" {
				fmt.Fprint(cmd.OutOrStdout(), " --tls-passphrase-file ", files.PassphraseFile)
			}
			fmt.Fprintln(cmd.OutOrStdout())
			return nil
		},
	}
	flags := cmd.Flags()
	flags.IntVar(&days, "days", 365, "how long it is valid")
	flags.StringVar(&request.PassphraseFile, "passphrase-file", "", "file with a passphrase to encrypt its key with")
	flags.BoolVar(&request.Replace, "replace", false,
		"renew it, keeping the prefixes, hosts and lifetime that are not given")
	flags.BoolVar(&request.Reset, "reset", false, "with --replace, keep nothing of the old certificate")
	if role == auth.Client {
		prefixFlag(cmd, &request.Identity)
	}
	return cmd
}

// describeIssued says what a new certificate allows, which a renewal was not told.
func describeIssued(path string) (string, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	block, _ := pem.Decode(text)
	if block == nil {
		return "", fmt.Errorf("%s has no certificate", path)
	}
	cert, err := x509.ParseCertificate(block.Bytes)
	if err != nil {
		return "", err
	}
	scope := slices.Clone(cert.DNSNames)
	for _, ip := range cert.IPAddresses {
		scope = append(scope, ip.String())
	}
	for _, uri := range cert.URIs {
		if prefix, ok := strings.CutPrefix(uri.Opaque, "prefix:"); ok {
			scope = append(scope, prefix+"*")
		}
	}
	until := cert.NotAfter.Local().Format(time.DateOnly)
	return fmt.Sprintf("until %s, for %s", until, cmp.Or(strings.Join(scope, ", "), "every name")), nil
}

func prefixFlag(cmd *cobra.Command, id *auth.Identity) {
	cmd.Flags().StringArrayVar((*[]string)(&id.Prefixes), "prefix", nil,
		"confine it to names that begin so; may be repeated")
}

func certsRevokeCommand(folder *ca.Folder) *cobra.Command {
	return &cobra.Command{
		Use:   "revoke NAME",
		Short: "Revoke every certificate issued under a name",
		Args:  takes(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			added, err := folder.Revoke(args[0])
			if err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(),
				"Revoked %s (%d new on the list). It takes effect where %s is copied over the --tls-crl file.\n",
				args[0], added, filepath.Join(folder.Dir, "crl.pem"))
			return nil
		},
	}
}
